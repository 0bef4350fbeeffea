import { Deque } from '../core/deque';
import type { TaskHolder, PoolTask } from './pool-task';

/** The tasks that no thread holds, oldest first. */
export class PendingTasks implements TaskHolder {
  readonly #tasks = new Deque<PoolTask>();
  /** Tasks that have ended but are still in the deque, which has no quick way to remove them. */
  #abandoned = 0;

  get size(): number {
    return this.#tasks.size - this.#abandoned;
  }

  push(task: PoolTask): void {
    task.holder = this;
    this.#tasks.push(task);
  }

  /** Puts tasks that a thread gave up back at the front, in their order. */
  putBack(tasks: PoolTask[]): void {
    for (const task of tasks.toReversed()) {
      task.holder = this;
      this.#tasks.unshift(task);
    }
  }

  peek(): PoolTask | undefined {
    for (; this.#abandoned > 0 && this.#tasks.peek()!.hasEnded; this.#abandoned--)
      this.#tasks.shift();
    return this.#tasks.peek();
  }

  shift(): PoolTask | undefined {
    return this.peek() && this.#tasks.shift();
  }

  /** Removes the tasks that `matches` picks. */
  extract(matches: (task: PoolTask) => boolean): PoolTask[] {
    const extracted: PoolTask[] = [];
    this.#abandoned = 0;
    for (const task of this.#tasks.takeAll()) {
      if (!task.hasEnded) (matches(task) ? extracted : this.#tasks).push(task);
    }
    return extracted;
  }

  hasBegun(): boolean {
    return false;
  }

  abandon(): void {
    if (++this.#abandoned > this.size) this.extract(() => false);
  }
}
