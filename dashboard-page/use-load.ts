import { useEffect, useState } from 'preact/hooks';

const RETRY_MS = 2000;

export interface Loaded<T> {
  /** The last that loaded for this subject, also if a later try has failed. */
  value?: T;
  error?: Error;
}

interface Options<T> {
  /** It loads again when this changes, and keeps the value meanwhile. */
  version?: unknown;
  /** How long after this value to load again, if at all. After an error it always does. */
  againMs?: (value: T) => number | undefined;
}

/** Loads the value of `subject`, which is plain data. That of another subject is never given. */
export function useLoad<T>(
  subject: unknown,
  load: (signal: AbortSignal) => Promise<T>,
  { version, againMs }: Options<T> = {},
): Loaded<T> {
  const key = JSON.stringify(subject);
  const [loaded, setLoaded] = useState<Loaded<T> & { key?: string }>({});
  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let timer: number | undefined;
    async function run(): Promise<void> {
      const outcome = await load(signal).then(
        (value) => ({ value, error: undefined }),
        (error: Error) => ({ error }),
      );
      if (signal.aborted) return;
      setLoaded((last) => ({ ...(last.key === key && last), ...outcome, key }));
      const ms = 'value' in outcome ? againMs?.(outcome.value) : RETRY_MS;
      if (ms !== undefined) timer = setTimeout(() => void run(), ms);
    }
    void run();
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [key, version]);
  return loaded.key === key ? loaded : {};
}

/** Rows that moved by themselves would be misclicked, so only a list that is empty or in part is polled. */
export function whileIncomplete({
  rows,
  problem,
}: {
  rows: unknown[];
  problem?: string;
}): number | undefined {
  return rows.length === 0 || problem ? RETRY_MS : undefined;
}
