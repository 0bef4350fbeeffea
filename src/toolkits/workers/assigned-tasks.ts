import { LinkedList, type Linked } from '../../core/collections/linked-list';
import type { PoolTask } from './pool-task';
import { MAX_ASSIGNED } from './messages/shared-state';

/** A task's own links are in use by its queue, so this list wraps it. */
interface AssignedTask extends Linked<AssignedTask> {
  readonly task: PoolTask;
}

/** The tasks that one thread holds, by ticket, oldest first. */
export class AssignedTasks {
  readonly #entries = new LinkedList<AssignedTask>();
  /** Indexed like the shared claims, where no two live tickets share a cell. */
  readonly #byCell = new Array<AssignedTask | undefined>(MAX_ASSIGNED);

  get size(): number {
    return this.#entries.size;
  }

  add(task: PoolTask): void {
    const entry: AssignedTask = { task, older: undefined, newer: undefined };
    this.#entries.add((this.#byCell[task.ticket % MAX_ASSIGNED] = entry));
  }

  get(ticket: number): PoolTask | undefined {
    const task = this.#byCell[ticket % MAX_ASSIGNED]?.task;
    return task?.ticket === ticket ? task : undefined;
  }

  take(ticket: number): PoolTask | undefined {
    const task = this.get(ticket);
    if (task === undefined) return undefined;
    this.#entries.remove(this.#byCell[ticket % MAX_ASSIGNED]!);
    this.#byCell[ticket % MAX_ASSIGNED] = undefined;
    return task;
  }

  toArray(): PoolTask[] {
    return [...this.#entries].map(({ task }) => task);
  }
}
