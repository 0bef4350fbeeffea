import { performance } from 'node:perf_hooks';
import { systemClock, type Clock } from '../../../core/clock';
import { clearTimeout, setTimeout } from '../../../core/real-timers';

/** For polls and leases. Fake timers neither show nor hold them up, and they keep no test from ending. */
export const quietClock: Clock = {
  now: () => performance.now(),
  setTimer(ms, callback, isAwaited) {
    const timer = setTimeout(callback, Math.ceil(ms));
    if (!isAwaited) timer.unref();
    return () => clearTimeout(timer);
  },
};

interface Timer {
  readonly dueAt: number;
  readonly callback: () => void;
  cancel?: () => void;
}

/** The process's clock, fake timers included, plus what has been skipped. */
export class SkippingClock implements Clock {
  #skippedMs = 0;
  readonly #timers = new Set<Timer>();

  now(): number {
    return systemClock.now() + this.#skippedMs;
  }

  /** How long until its next timer. */
  get nextInMs(): number {
    const first = [...this.#timers].reduce((least, { dueAt }) => Math.min(least, dueAt), Infinity);
    return Math.max(first - this.now(), 0);
  }

  setTimer(ms: number, callback: () => void): () => void {
    const timer: Timer = { dueAt: this.now() + ms, callback };
    this.#timers.add(timer);
    this.#arm(timer);
    return () => this.#remove(timer);
  }

  /** Moves on by `ms`, and calls the timers that are then due. */
  skip(ms: number): void {
    this.#skippedMs += ms;
    for (const timer of [...this.#timers].sort((a, b) => a.dueAt - b.dueAt)) {
      if (!this.#timers.has(timer)) continue;
      if (timer.dueAt <= this.now()) this.#fire(timer);
      else this.#arm(timer);
    }
  }

  #arm(timer: Timer): void {
    timer.cancel?.();
    timer.cancel = systemClock.setTimer(Math.max(timer.dueAt - this.now(), 0), () =>
      this.#fire(timer),
    );
  }

  #fire(timer: Timer): void {
    this.#remove(timer);
    timer.callback();
  }

  #remove(timer: Timer): void {
    timer.cancel?.();
    this.#timers.delete(timer);
  }
}
