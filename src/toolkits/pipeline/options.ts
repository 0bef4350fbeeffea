import {
  aBoolean,
  aDelay,
  aFunction,
  aLimit,
  aName,
  aSignal,
  integerFrom,
  required,
  type Rules,
} from '../../core/options';
import { aRetry, type RetryDelay, type RetryOptions } from '../../core/retry';
import type { StageFailedError } from './stage-failed-error';
import type { PipelineStats } from './stats';

export const DEFAULT_CAPACITY = 16;

/** The second argument of a step's function. */
export interface StepContext {
  /** Aborts when the run is cancelled or fails. */
  readonly signal: AbortSignal;
}

/** Options for `map`, `filter`, `flatMap` and `forEach`. */
export interface StepOptions<Item> {
  /** Its name in stats, errors and graphs. Default: the function's name, or the kind of step. */
  name?: string;
  /** Items worked on at once: a whole number from 1, or `Infinity`. Default 1. */
  concurrency?: number;
  /**
   * Items and results that may wait in the step: a whole number from 1, or `Infinity`.
   * Default: twice the concurrency, kept between 16 and 1,024.
   */
  capacity?: number;
  /** Whether results leave in the order that their items came. Default true. */
  ordered?: boolean;
  /** Tries a failed item again. It keeps its slot meanwhile. */
  retry?: RetryOptions<RetryDelay>;
  /** Skips an item that failed for good, where the run would end. Throw to end it after all. */
  onError?: (error: unknown, item: Item) => unknown;
  /**
   * Disposes of each item once this step and whatever it passes the item to are done with it, or
   * when it is skipped or discarded on its way here. A filter disposes of what it drops, and
   * of what it passed on if the run stops before that arrives.
   * Off by default. On a `map` or `flatMap`, an explicit `false` says that the step only borrows
   * its items, so that none is disposed of on behalf of a later step.
   */
  dispose?: boolean;
}

/** Options for `batch`. */
export interface BatchOptions {
  /** The most items in one batch: a whole number from 1. */
  size: number;
  /** Cuts a short batch this long after its first item: 0 to 2,147,483,647. Default: never. */
  maxWaitMs?: number;
  /** Cuts a batch when, and only when, the steps after it are free. Default false. */
  onDemand?: boolean;
  /** Its name in stats and graphs. Default `'batch'`. */
  name?: string;
  /** Items that may wait: a whole number from 1, or `Infinity`. At least `size`, the default. */
  capacity?: number;
}

/** Options for `fork`. */
export interface ForkOptions {
  /** Its name in stats, errors and graphs. Default `'fork'`. */
  name?: string;
  /** Items that may wait: a whole number from 1, or `Infinity`. Default 16. */
  capacity?: number;
}

/** Options for `run`, `collect` and `iterate`. A hook is not awaited; its error fails the run. */
export interface RunOptions<In> {
  /** Cancels the run, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Gets the stats as they change, at most every 50 ms, and once more when the run ends. */
  onProgress?: (stats: PipelineStats) => unknown;
  /**
   * Called once for each input, when all that came of it has left the pipeline. If `onError` skipped
   * any of that, `error` is the first such failure.
   */
  onItemDone?: (input: In, error?: StageFailedError) => unknown;
}

/** Options for `start`. */
export interface StartOptions<In> extends RunOptions<In> {
  /** Calls of `send` that may wait: a whole number from 1, or `Infinity`. Default 1,000,000. */
  maxWaiting?: number;
}

export const forkRules: Rules<ForkOptions> = { name: aName, capacity: aLimit };

export const stepRules: Rules<StepOptions<never>> = {
  ...forkRules,
  concurrency: aLimit,
  ordered: aBoolean,
  retry: aRetry,
  onError: aFunction,
  dispose: aBoolean,
};

export const batchRules: Rules<BatchOptions> = {
  size: required(integerFrom(1)),
  maxWaitMs: aDelay,
  onDemand: aBoolean,
  ...forkRules,
};

export const runRules: Rules<RunOptions<never>> = {
  signal: aSignal,
  onProgress: aFunction,
  onItemDone: aFunction,
};

export const startRules: Rules<StartOptions<never>> = { ...runRules, maxWaiting: aLimit };
