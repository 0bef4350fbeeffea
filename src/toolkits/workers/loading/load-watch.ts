import { performance } from 'node:perf_hooks';
import { moduleOf, type TaskSource } from '../messages/protocol';
import { setTimeout, clearTimeout } from '../../../core/real-timers';

/** A load is overdue after this long, or after `OVERDUE_FACTOR` times the pool's longest, if that is more. */
const OVERDUE_MS = 3000;
const OVERDUE_FACTOR = 2;
const SLOW_LOAD_MS = 10_000;

/** What the threads of one pool have learned about how long loading takes. */
export class LoadHistory {
  longestMs = 0;
  /** How often in a row each source's load was given up. */
  readonly timesGivenUp = new Map<TaskSource, number>();
}

export interface LoadListener {
  /** Reads the thread's reports. One of them may say that the load has ended. */
  catchUp(): void;
  /** `isOverdue` or `mayBeGivenUp` has become true. */
  onOverdue(): void;
  /** The load has taken `SLOW_LOAD_MS`. */
  onSlow(message: string): void;
  onTimeout(error: Error): void;
}

/** Times one thread's start, and then each of its loads. */
export class LoadWatch {
  /** What the thread is loading. Undefined while it starts, and between loads. */
  source: TaskSource | undefined;
  /** The load has taken so much longer than any other that it has probably hung. */
  isOverdue = false;
  /** The thread should be replaced as soon as no task waits for this load. */
  mayBeGivenUp = false;
  #isClosed = false;
  #beganAt = 0;
  #timers: NodeJS.Timeout[] = [];

  constructor(
    private readonly history: LoadHistory,
    private readonly timeoutMs: number,
    private readonly listener: LoadListener,
  ) {}

  begin(source: TaskSource | undefined): void {
    if (this.#isClosed) return;
    const { history, listener, timeoutMs } = this;
    this.source = source;
    this.#beganAt = performance.now();
    const advice = 'Look for a connection or an await that never ends';
    const timedOut = `It took more than loadTimeoutMs (${timeoutMs}). ${advice}, or raise that option.`;
    this.#after(timeoutMs, () => listener.onTimeout(new Error(timedOut)));
    const doing = source ? `loading ${moduleOf(source)}` : 'starting';
    const slow = `A worker thread has been ${doing} for ${SLOW_LOAD_MS / 1000} s. ${advice}. Its loadTimeoutMs is ${timeoutMs}.`;
    this.#after(SLOW_LOAD_MS, () => listener.onSlow(slow));
    if (source === undefined) return;
    const overdueMs = Math.max(OVERDUE_MS, OVERDUE_FACTOR * history.longestMs);
    const timesGivenUp = history.timesGivenUp.get(source) ?? 0;
    // If its last load hung, this one is suspected sooner.
    this.#after(
      timesGivenUp > 0 ? overdueMs / 2 : overdueMs,
      () => ((this.isOverdue = true), listener.onOverdue()),
    );
    // The wait doubles each time, so that a module that is merely slow does get to load.
    const patienceMs = overdueMs * 2 ** timesGivenUp;
    this.#after(patienceMs, () => ((this.mayBeGivenUp = true), listener.onOverdue()));
  }

  finish(): void {
    const { history, source } = this;
    if (source) {
      history.longestMs = Math.max(history.longestMs, performance.now() - this.#beganAt);
      history.timesGivenUp.delete(source);
    }
    this.#reset();
  }

  countGivenUp(): void {
    const { timesGivenUp } = this.history;
    timesGivenUp.set(this.source!, (timesGivenUp.get(this.source!) ?? 0) + 1);
  }

  /** The thread has ended, though some of its reports may still be read. */
  close(): void {
    this.#isClosed = true;
    this.#reset();
  }

  #reset(): void {
    for (const timer of this.#timers) clearTimeout(timer);
    this.#timers = [];
    this.source = undefined;
    this.isOverdue = this.mayBeGivenUp = false;
  }

  #after(delayMs: number, action: () => void): void {
    if (delayMs > this.timeoutMs || delayMs >= 2 ** 31) return;
    const timer = setTimeout(() => {
      this.listener.catchUp();
      if (this.#timers.includes(timer)) action();
    }, delayMs).unref();
    this.#timers.push(timer);
  }
}
