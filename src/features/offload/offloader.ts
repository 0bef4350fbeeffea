// All that the main entry point loads of worker flows. The rest loads when a bus has one.
import type { Offloader, OffloadHost } from '../../bus/contracts/offloader';
import { lazy } from '../../core/loading/lazy';
import { aModule, type Rules } from '../../core/options';
import { poolRules, type WorkerPoolOptions } from '../../toolkits/workers/options';

const threads = lazy<typeof import('./thread-offloader')>(() => require('./thread-offloader'));

/** The threads of a bus's worker flows. */
export interface WorkerOptions extends WorkerPoolOptions {
  /** The path or file URL of a module whose `setup` export provides the flows' dependencies in each thread. */
  setup?: string | URL;
}

/** @internal */
export const workerRules: Rules<WorkerOptions> = { ...poolRules, setup: aModule };

/** @internal `options` have passed `workerRules`. */
export function openOffloader(host: OffloadHost, options: WorkerOptions = {}): Offloader {
  return new (threads().ThreadOffloader)(host, options);
}
