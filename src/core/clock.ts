import { MAX_DELAY_MS } from './options';

/** Time, for the parts that a test may want to move through days at once. */
export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  /** Calls `callback` after `ms`, or earlier if that is over 24 days. Gives the function that cancels it. */
  setTimer(ms: number, callback: () => void): () => void;
}

/** The process's own clock, which fake timers replace. */
export const systemClock: Clock = {
  now: () => Date.now(),
  setTimer(ms, callback) {
    const timer = setTimeout(callback, Math.min(Math.ceil(ms), MAX_DELAY_MS));
    return () => clearTimeout(timer);
  },
};
