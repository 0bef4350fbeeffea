import { MAX_DELAY_MS } from './options';

/** Time, for the parts that a test may want to move through days at once. */
export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  /**
   * Calls `callback` after `ms`, or earlier if that is over 24 days. Gives the function that cancels it.
   * A timer that `isAwaited` keeps the process alive, even on a clock whose others do not.
   */
  setTimer(ms: number, callback: () => void, isAwaited?: boolean): () => void;
}

/** The process's own clock, which fake timers replace. */
export const systemClock: Clock = {
  now: () => Date.now(),
  setTimer(ms, callback) {
    const timer = setTimeout(callback, Math.min(Math.ceil(ms), MAX_DELAY_MS));
    return () => clearTimeout(timer);
  },
};

/** For spans of time: it never jumps, as the system's does when it is set. */
export const monotonicClock: Clock = {
  ...systemClock,
  now: () => performance.timeOrigin + performance.now(),
};
