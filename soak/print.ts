const PROGRESS_EVERY_MS = 30_000;

const whole = (count: number) => Math.round(count).toLocaleString('en');

export function printCounts(counts: Iterable<[unknown, number]>): void {
  const lines = [...counts].map(([name, count]) => `  ${String(name)}: ${whole(count)}`);
  console.log(lines.sort().join('\n'));
}

/** Prints the count now and then, and a last time when the function that it gives is called. */
export function showProgress(accepted: () => number): () => void {
  const began = performance.now();
  const print = () => {
    const seconds = (performance.now() - began) / 1000;
    console.log(
      `${whole(accepted())} accepted in ${whole(seconds)} s, ${whole(accepted() / seconds)} a second`,
    );
  };
  const timer = setInterval(print, PROGRESS_EVERY_MS).unref();
  return () => {
    clearInterval(timer);
    print();
  };
}
