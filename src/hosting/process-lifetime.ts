import { isatty } from 'node:tty';
import { messageOf } from '../core/describe';
import { MAX_DELAY_MS } from '../core/options';
import { noop } from '../core/promises';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** npm forwards the Ctrl-C that the terminal has already sent, so one keypress can arrive twice. */
const SAME_KEYPRESS_MS = 200;

/** Keeps the process alive during `run`. The first SIGINT or SIGTERM calls `stop`, and a later one `hurry`. */
export async function runWithSignals(
  on: { stop: () => void; hurry: () => void },
  run: () => Promise<void>,
): Promise<void> {
  let firstAt: number | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    if (firstAt === undefined) {
      firstAt = performance.now();
      return on.stop();
    }
    const isKeypress = signal === 'SIGINT' && [0, 1, 2].some(isatty);
    if (!isKeypress || performance.now() - firstAt > SAME_KEYPRESS_MS) on.hurry();
  };
  const keepAlive = setInterval(noop, MAX_DELAY_MS);
  for (const signal of SIGNALS) process.on(signal, onSignal);
  try {
    await run();
  } finally {
    clearInterval(keepAlive);
    for (const signal of SIGNALS) process.off(signal, onSignal);
  }
}

/** Throws the one failure, or all of them together. */
export function throwIfAny(failures: readonly unknown[]): void {
  if (failures.length > 1) throw new AggregateError(failures, failures.map(messageOf).join('; '));
  if (failures.length === 1) throw failures[0];
}
