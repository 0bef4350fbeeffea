import { Deque } from '../../core/collections/deque';
import type { Ticket } from './ticket';

/** Waiting items, put in by `add`, with their tickets and the flushes between them. */
export class ItemQueue extends Deque<unknown> {
  // A run has a ticket for every item or for none, so the two queues stay in step.
  #tickets: Deque<Ticket> | undefined;
  /** For each flush, how many items had come in before it. */
  readonly #flushes = new Deque<number>();
  /** How many items had come in before the next flush, or -1 if there is none. */
  #nextFlush = -1;
  #lastFlush = 0;

  /** How many items come before the next flush: `Infinity` if there is none. */
  get untilFlush(): number {
    return this.#nextFlush < 0 ? Infinity : this.#nextFlush - this.taken;
  }

  add(item: unknown, ticket: Ticket | undefined): void {
    this.push(item);
    if (ticket !== undefined) (this.#tickets ??= new Deque()).push(ticket);
  }

  /** Call it once for each `shift`. */
  shiftTicket(): Ticket | undefined {
    return this.#tickets?.shift();
  }

  flush(): void {
    const received = this.taken + this.size;
    // A flush with no item since the last one has no effect, so it is not stored.
    if (this.#lastFlush === received) return;
    this.#flushes.push((this.#lastFlush = received));
    this.#nextFlush = this.#flushes.peek()!;
  }

  /** Removes a flush, if one is next. */
  shiftFlush(): boolean {
    if (this.#nextFlush !== this.taken) return false;
    this.#flushes.shift();
    this.#nextFlush = this.#flushes.peek() ?? -1;
    return true;
  }
}
