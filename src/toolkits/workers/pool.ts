import { aBoolean, aModule, aName, checkOptions, checkValue } from '../../core/options';
import { Deadline } from '../../core/deadline';
import { noop } from '../../core/promises';
import { waitRules, type WaitOptions } from '../../core/collections/waiters';
import type { MetricsOptions, PoolMetrics } from './metrics';
import { pathOf } from './loading/module-path';
import { poolRules, settingsOf, type WorkerPoolOptions } from './options';
import type { TaskSource } from './messages/protocol';
import { FunctionQueue, type TaskQueue } from './queue';
import { ThreadScheduler } from './thread-scheduler';

/** What a pool is doing now. */
export interface PoolStats {
  /** Threads that are starting or have started. */
  threads: number;
  /** Threads that hold a task. */
  busy: number;
  /** Tasks that have not begun. */
  pending: number;
}

/**
 * Runs the functions that modules export on worker threads, which come and go with the load.
 *
 * @example
 * await using pool = new WorkerPool({ maxThreads: 2 });
 * const primes = pool.queue<string, boolean>(new URL('./maths.js', import.meta.url), 'isPrime');
 * const isPrime = await primes.add('1009');
 */
export class WorkerPool implements AsyncDisposable {
  readonly #scheduler: ThreadScheduler;
  /** Queues of one function share a source, so that threads load it once. */
  readonly #sources = new Map<string, TaskSource>();
  readonly #destroyGraceMs: number | undefined;

  constructor(options?: WorkerPoolOptions & MetricsOptions) {
    checkOptions('WorkerPool', options, { ...poolRules, recordTimes: aBoolean });
    this.#scheduler = new ThreadScheduler({
      ...settingsOf('WorkerPool', options),
      recordTimes: options?.recordTimes,
    });
    this.#destroyGraceMs = options?.cancelGraceMs;
  }

  /**
   * A queue for the function `(request, { signal }) => result` that `module` exports as `exportName`.
   * `module` is a file URL or a path; a relative path starts from the working directory.
   */
  queue<Request = unknown, Result = unknown>(
    module: string | URL,
    exportName = 'default',
  ): TaskQueue<Request, Result> {
    checkValue('queue', 'module', module, aModule);
    checkValue('queue', 'exportName', exportName, aName);
    const path = pathOf(module);
    const key = JSON.stringify([path, exportName]);
    const source = this.#sources.get(key) ?? { id: this.#sources.size + 1, path, exportName };
    this.#sources.set(key, source);
    return new FunctionQueue(this.#scheduler, source);
  }

  /** Starts `minThreads` threads now, and not at the first task. Resolves when they are ready. */
  start(): Promise<void> {
    const started = this.#scheduler.start();
    // Awaiting it is optional: tasks meet the same error.
    started.catch(noop);
    return started;
  }

  /** Counts the threads, and the tasks that wait for them. */
  stats(): PoolStats {
    const { threads, pending } = this.#scheduler;
    return {
      threads: threads.length,
      busy: threads.filter(({ load }) => load > 0).length,
      pending,
    };
  }

  /** Counts the tasks that have ended, and with `recordTimes` says how long they waited and ran. */
  metrics(): PoolMetrics {
    return this.#scheduler.meter.read();
  }

  /**
   * Refuses new tasks, finishes those that it has, then ends the threads. After `timeoutMs`, or when
   * `signal` aborts, it goes on as `destroy` does. It resolves either way.
   */
  async close(options?: WaitOptions): Promise<void> {
    checkOptions('close', options, waitRules);
    const deadline = new Deadline().limit(options ?? {});
    const isInTime = await deadline.meets(this.#scheduler.close());
    deadline.release();
    if (!isInTime) await this.destroy();
  }

  /** Refuses new tasks, cancels those that it has with `POOL_CLOSED`, then ends the threads. */
  destroy(): Promise<void> {
    return this.#scheduler.destroy(this.#destroyGraceMs);
  }

  /** The same as `destroy`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.destroy();
  }
}
