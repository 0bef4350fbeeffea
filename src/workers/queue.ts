import { onAbort } from '../core/abort';
import { checkOptions, type Rules } from '../core/options';
import { noop } from '../core/promises';
import { waitRules } from '../core/waiters';
import { Job } from './job';
import { List } from './list';
import { checkNotHosted } from './module-path';
import type { Source } from './protocol';
import { Bag, type ResultBag } from './result-bag';
import type { Scheduler } from './scheduler';
import type { Task, TaskOptions } from './task';
import { aTransferList, takeTransferList } from './transfer';

/** The tasks of one function. Iterating gives those that are pending or running, oldest first. */
export interface TaskQueue<Request, Result> extends Iterable<Task<Request, Result>> {
  /** Its pending and running tasks. */
  readonly size: number;
  /** Adds a task. Leave the request unchanged until it ends. Throws `POOL_CLOSED` or `POOL_FULL`. */
  add(request: Request, options?: TaskOptions): Task<Request, Result>;
  /** Resolves when the tasks added so far have ended, and never rejects. */
  whenAll(): Promise<void>;
  /** Collects the outcomes of the tasks that end from now on. */
  createResultBag(): ResultBag<Request, Result>;
}

const taskRules: Rules<TaskOptions> = { ...waitRules, transfer: aTransferList };

export class Queue<Request, Result> implements TaskQueue<Request, Result> {
  readonly #scheduler: Scheduler;
  readonly #source: Source;
  readonly #jobs = new List<Job<Request, Result>>();
  readonly #bags = new Set<Bag<Request, Result>>();

  constructor(scheduler: Scheduler, source: Source) {
    this.#scheduler = scheduler;
    this.#source = source;
  }

  get size(): number {
    return this.#jobs.size;
  }

  add(request: Request, options?: TaskOptions): Task<Request, Result> {
    checkOptions('add', options, taskRules);
    checkNotHosted(this.#source.path);
    const list = options?.transfer ?? takeTransferList(request);
    const transferList = list?.length ? list : undefined;
    const job: Job<Request, Result> = new Job(this.#source, request, transferList, () => {
      this.#jobs.remove(place);
      if (this.#bags.size > 0) for (const bag of this.#bags) bag.put(job.outcome!);
    });
    this.#scheduler.add(job);
    const place = this.#jobs.push(job);
    if (options) job.watch(options);
    return job;
  }

  async whenAll(): Promise<void> {
    for (const job of this.#jobs) if (!job.hasEnded) await job.settled();
  }

  createResultBag(): ResultBag<Request, Result> {
    const { closed } = this.#scheduler;
    const unsubscribe = closed.aborted ? noop : onAbort(closed, () => bag.dispose());
    const bag: Bag<Request, Result> = new Bag(() => {
      unsubscribe();
      this.#bags.delete(bag);
    });
    this.#bags.add(bag);
    if (closed.aborted) bag.dispose();
    return bag;
  }

  [Symbol.iterator](): Iterator<Task<Request, Result>> {
    return this.#jobs[Symbol.iterator]();
  }
}
