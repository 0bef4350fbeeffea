import { Deque } from '../../core/collections/deque';
import { Heap } from '../../core/collections/heap';
import type { PoolTask, TaskHolder } from './pool-task';

/** The tasks that no thread holds: highest priority first, and among equals oldest first. */
export class PendingTasks implements TaskHolder {
  /** Most tasks have no priority, and a deque is quicker than a heap. */
  readonly #ordinary = new Deque<PoolTask>();
  readonly #prioritised = new Heap<PoolTask>();
  /** Tasks that have ended but are still stored, as a deque has no quick way to remove them. */
  #abandoned = 0;

  get size(): number {
    return this.#ordinary.size + this.#prioritised.size - this.#abandoned;
  }

  push(task: PoolTask): void {
    task.holder = this;
    if (task.priority === 0) this.#ordinary.push(task);
    else this.#prioritised.add(task, -task.priority, task.sequence);
  }

  /** Puts tasks that a thread gave up back at the front, in their order. */
  putBack(tasks: PoolTask[]): void {
    for (const task of tasks.toReversed()) {
      task.holder = this;
      if (task.priority === 0) this.#ordinary.unshift(task);
      else this.push(task);
    }
  }

  peek(): PoolTask | undefined {
    for (; this.#abandoned > 0 && this.#first!.hasEnded; this.#abandoned--) this.#takeFirst();
    return this.#first;
  }

  shift(): PoolTask | undefined {
    return this.peek() && this.#takeFirst();
  }

  /** Removes the tasks that `matches` picks. */
  extract(matches: (task: PoolTask) => boolean): PoolTask[] {
    const all = this.#ordinary.takeAll();
    while (this.#prioritised.size > 0) all.push(this.#prioritised.remove());
    const extracted: PoolTask[] = [];
    this.#abandoned = 0;
    for (const task of all) if (!task.hasEnded) (matches(task) ? extracted : this).push(task);
    return extracted;
  }

  hasBegun(): boolean {
    return false;
  }

  abandon(): void {
    if (++this.#abandoned > this.size) this.extract(() => false);
  }

  get #heapGoesFirst(): boolean {
    return this.#prioritised.firstRank < 0 || this.#ordinary.size === 0;
  }

  get #first(): PoolTask | undefined {
    return this.#heapGoesFirst ? this.#prioritised.first : this.#ordinary.peek();
  }

  #takeFirst(): PoolTask | undefined {
    return this.#heapGoesFirst ? this.#prioritised.remove() : this.#ordinary.shift();
  }
}
