import { onAbort } from '../abort';
import { LinkedList, type Linked } from './linked-list';
import { aSignal, aTimeout, type Rules } from '../options';

/** How a call that waits can be cancelled. */
export interface AbortOptions {
  /** Rejects the call with the signal's reason. */
  signal?: AbortSignal;
}

/** How a call that waits can be cancelled or cut short. */
export interface WaitOptions extends AbortOptions {
  /** The longest wait: 0 to 2,147,483,647, or `Infinity` (the default). 0 polls. */
  timeoutMs?: number;
}

export const abortRules: Rules<AbortOptions> = { signal: aSignal };
export const waitRules: Rules<WaitOptions> = { signal: aSignal, timeoutMs: aTimeout };

/** One waiting call, taken off its list. */
export interface Waiter<Result, Data> {
  readonly data: Data;
  readonly resolve: (result: Result) => void;
  readonly reject: (reason: unknown) => void;
}

interface Entry<Result, Data> extends Waiter<Result, Data>, Linked<Entry<Result, Data>> {
  unsubscribe?: () => void;
  unsubscribeUntil?: () => void;
  timer?: NodeJS.Timeout;
}

/** Waiting calls, first come first served. One that is cancelled or times out leaves in O(1). */
export class Waiters<Result = void, Data = void> {
  readonly #entries = new LinkedList<Entry<Result, Data>>();

  get size(): number {
    return this.#entries.size;
  }

  /** Joins the list. After `timeoutMs`, or when `until` aborts, it leaves and gives `timedOut`. */
  wait(
    data: Data,
    { signal, timeoutMs, until }: WaitOptions & { until?: AbortSignal } = {},
    timedOut?: Result,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (timeoutMs === 0 || until?.aborted) return resolve(timedOut as Result);
      const entry: Entry<Result, Data> = {
        data,
        resolve,
        reject,
        older: undefined,
        newer: undefined,
      };
      this.#entries.add(entry);
      if (signal)
        entry.unsubscribe = onAbort(signal, (reason) => this.#remove(entry).reject(reason));
      const giveUp = (): void => this.#remove(entry).resolve(timedOut as Result);
      if (until) entry.unsubscribeUntil = onAbort(until, giveUp);
      if (timeoutMs !== undefined && timeoutMs !== Infinity)
        entry.timer = setTimeout(giveUp, timeoutMs);
    });
  }

  /** Takes the oldest waiter, which the caller must settle. */
  shift(): Waiter<Result, Data> | undefined {
    const { oldest } = this.#entries;
    return oldest && this.#remove(oldest);
  }

  resolveAll(result: Result): void {
    while (this.size > 0) this.shift()!.resolve(result);
  }

  rejectAll(reason: unknown): void {
    while (this.size > 0) this.shift()!.reject(reason);
  }

  #remove(entry: Entry<Result, Data>): Waiter<Result, Data> {
    this.#entries.remove(entry);
    entry.unsubscribe?.();
    entry.unsubscribeUntil?.();
    if (entry.timer) clearTimeout(entry.timer);
    return entry;
  }
}

/** Resolves after `delayMs`, or rejects with the signal's reason. It follows fake timers. */
export function sleep(delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Waiters().wait(undefined, { signal, timeoutMs: delayMs });
}
