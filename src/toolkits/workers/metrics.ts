import type { EndState } from './messages/outcome';

/** A summary of durations, in milliseconds. Both are 0 until a task has run. */
export interface TaskDurations {
  mean: number;
  max: number;
}

/** What a pool measures. */
export interface MetricsOptions {
  /** Whether `metrics` gives wait and run times. That reads the clock three times a task. Default false. */
  recordTimes?: boolean;
}

/** What a pool has done since it was made. */
export interface PoolMetrics {
  /** Tasks that have ended: the sum of the next three. */
  completed: number;
  succeeded: number;
  failed: number;
  cancelled: number;
  /** From `add` until the function was called, for the tasks whose function has returned or thrown. Needs `recordTimes`. */
  waitMs?: TaskDurations;
  /** From then until it returned or threw. Needs `recordTimes`. */
  runMs?: TaskDurations;
}

export class TaskMeter {
  readonly #counts = { succeeded: 0, failed: 0, cancelled: 0 };
  readonly #wait = { total: 0, max: 0 };
  readonly #run = { total: 0, max: 0 };
  #timed = 0;

  constructor(readonly recordsTimes: boolean) {}

  countEnd(state: EndState): void {
    this.#counts[state]++;
  }

  recordRun(waitMs: number, runMs: number): void {
    this.#timed++;
    this.#wait.total += waitMs;
    this.#run.total += runMs;
    if (waitMs > this.#wait.max) this.#wait.max = waitMs;
    if (runMs > this.#run.max) this.#run.max = runMs;
  }

  read(): PoolMetrics {
    const { succeeded, failed, cancelled } = this.#counts;
    const counts = { completed: succeeded + failed + cancelled, succeeded, failed, cancelled };
    if (!this.recordsTimes) return counts;
    const timed = this.#timed || 1;
    return {
      ...counts,
      waitMs: { mean: this.#wait.total / timed, max: this.#wait.max },
      runMs: { mean: this.#run.total / timed, max: this.#run.max },
    };
  }
}
