import { performance } from 'node:perf_hooks';

// Each thread's `performance.now()` may count from its own start. `hrtime` is shared, but slower.
const offsetMs = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Milliseconds on a clock that all threads share. */
export function sharedNow(): number {
  return performance.now() + offsetMs;
}
