import { onAbort } from '../../core/abort';
import { LinkedList } from '../../core/collections/linked-list';
import { checkOptions, rule, type Rules } from '../../core/options';
import { noop } from '../../core/promises';
import { waitRules } from '../../core/collections/waiters';
import { PoolTask } from './pool-task';
import { checkNotHosted } from './loading/module-path';
import type { TaskSource } from './messages/protocol';
import { OutcomeBag, type ResultBag } from './messages/result-bag';
import type { ThreadScheduler } from './thread-scheduler';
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

const taskRules: Rules<TaskOptions> = {
  ...waitRules,
  priority: rule('a finite number', Number.isFinite),
  transfer: aTransferList,
};

export class FunctionQueue<Request, Result> implements TaskQueue<Request, Result> {
  readonly #scheduler: ThreadScheduler;
  readonly #source: TaskSource;
  readonly #tasks = new LinkedList<PoolTask<Request, Result>>();
  readonly #bags = new Set<OutcomeBag<Request, Result>>();

  constructor(scheduler: ThreadScheduler, source: TaskSource) {
    this.#scheduler = scheduler;
    this.#source = source;
  }

  get size(): number {
    return this.#tasks.size;
  }

  add(request: Request, options?: TaskOptions): Task<Request, Result> {
    checkOptions('add', options, taskRules);
    checkNotHosted(this.#source.path);
    // The mark is removed even when the option overrides it, or it would move the buffers of a
    // later task with this request.
    const marked = takeTransferList(request);
    const list = options?.transfer ?? marked;
    const transferList = list?.length ? list : undefined;
    const task: PoolTask<Request, Result> = new PoolTask(
      this.#source,
      request,
      transferList,
      options?.priority ?? 0,
      (state) => {
        this.#scheduler.meter.countEnd(state);
        this.#tasks.remove(task);
        if (this.#bags.size > 0) for (const bag of this.#bags) bag.put(task.outcome!);
      },
    );
    this.#scheduler.add(task);
    this.#tasks.add(task);
    if (options) task.watch(options);
    return task;
  }

  async whenAll(): Promise<void> {
    for (const task of this.#tasks) if (!task.hasEnded) await task.settled();
  }

  createResultBag(): ResultBag<Request, Result> {
    const { closed } = this.#scheduler;
    const unsubscribe = closed.aborted ? noop : onAbort(closed, () => bag.dispose());
    const bag: OutcomeBag<Request, Result> = new OutcomeBag(() => {
      unsubscribe();
      this.#bags.delete(bag);
    });
    this.#bags.add(bag);
    if (closed.aborted) bag.dispose();
    return bag;
  }

  [Symbol.iterator](): Iterator<Task<Request, Result>> {
    return this.#tasks[Symbol.iterator]();
  }
}
