import { availableParallelism } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';
import {
  aDelay,
  aLimit,
  aName,
  arrayOf,
  aTimeout,
  integerFrom,
  invalidOption,
  MAX_DELAY_MS,
  numberBetween,
  orInfinity,
  rule,
  shape,
  type Rules,
} from '../../core/options';

/** The size and limits of a pool. */
export interface WorkerPoolOptions {
  /** Threads kept even when idle: a whole number from 0 to `maxThreads`. Default 0. */
  minThreads?: number;
  /** The most threads: a whole number from 1. Default: `availableParallelism()`, or `minThreads` if that is more. */
  maxThreads?: number;
  /** How long a thread above `minThreads` may idle: 0 to 2,147,483,647, or `Infinity`. Default 10,000. */
  idleTimeoutMs?: number;
  /** Async tasks that one thread runs at once: a whole number from 1, or `Infinity`. Default 1. */
  tasksPerThread?: number;
  /** How long a cancelled task may run on before its thread is replaced: 0 to 2,147,483,647. Default 1,000. */
  cancelGraceMs?: number;
  /** How long a thread may take to start, or to load one module: 1 to 2,147,483,647, or `Infinity`. Default 60,000. */
  loadTimeoutMs?: number;
  /** The most tasks that have not begun: a whole number from 1, or `Infinity`. Default 1,000,000. */
  maxPending?: number;
  /** Each thread's memory limits, as for `Worker`: finite numbers above 0. */
  resourceLimits?: ResourceLimits;
  /** Each thread's Node flags. Default: those of this process that suit a thread. */
  execArgv?: readonly string[];
}

type Optional = 'resourceLimits' | 'execArgv';
export type PoolSettings = Required<Omit<WorkerPoolOptions, Optional>> &
  Pick<WorkerPoolOptions, Optional> & { readonly recordTimes?: boolean };

const aSize = rule('a number above 0', (value) => Number.isFinite(value) && Number(value) > 0);

export const poolRules: Rules<WorkerPoolOptions> = {
  minThreads: integerFrom(0),
  maxThreads: integerFrom(1),
  idleTimeoutMs: aTimeout,
  tasksPerThread: aLimit,
  cancelGraceMs: aDelay,
  loadTimeoutMs: orInfinity(numberBetween(1, MAX_DELAY_MS)),
  maxPending: aLimit,
  resourceLimits: shape<ResourceLimits>({
    maxOldGenerationSizeMb: aSize,
    maxYoungGenerationSizeMb: aSize,
    codeRangeSizeMb: aSize,
    stackSizeMb: aSize,
  }),
  execArgv: arrayOf(aName),
};

/** Fills in the defaults of options that have passed `poolRules`. */
export function settingsOf(owner: string, options: WorkerPoolOptions = {}): PoolSettings {
  const {
    minThreads = 0,
    maxThreads = Math.max(availableParallelism(), minThreads),
    idleTimeoutMs = 10_000,
    tasksPerThread = 1,
    cancelGraceMs = 1000,
    loadTimeoutMs = 60_000,
    maxPending = 1_000_000,
    resourceLimits,
    execArgv,
  } = options;
  if (minThreads > maxThreads) {
    const range = `a whole number from 0 to "maxThreads" (${maxThreads})`;
    throw invalidOption(owner, `"minThreads" takes ${range}, but got ${minThreads}.`);
  }
  return {
    minThreads,
    maxThreads,
    idleTimeoutMs,
    tasksPerThread,
    cancelGraceMs,
    loadTimeoutMs,
    maxPending,
    resourceLimits,
    execArgv,
  };
}
