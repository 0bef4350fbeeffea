import { Deque } from '../core/deque';
import type { Ticket } from './ticket';

/** Waiting items, put in by `add`, with their tickets and the flushes between them. */
export class Inbox extends Deque<unknown> {
  // A run has a ticket for every item or for none, so the two queues stay in step.
  #tickets: Deque<Ticket> | undefined;
  /** For each flush, how many items had come in before it. */
  readonly #cuts = new Deque<number>();
  /** How many items had come in before the next flush, or -1 if there is none. */
  #nextCut = -1;
  #lastCut = 0;

  /** How many items come before the next flush: `Infinity` if there is none. */
  get untilCut(): number {
    return this.#nextCut < 0 ? Infinity : this.#nextCut - this.taken;
  }

  add(item: unknown, ticket: Ticket | undefined): void {
    this.push(item);
    if (ticket !== undefined) (this.#tickets ??= new Deque()).push(ticket);
  }

  /** Call it once for each `shift`. */
  shiftTicket(): Ticket | undefined {
    return this.#tickets?.shift();
  }

  cut(): void {
    const received = this.taken + this.size;
    // With no item since the last, it would cut nothing.
    if (this.#lastCut === received) return;
    this.#cuts.push((this.#lastCut = received));
    this.#nextCut = this.#cuts.peek()!;
  }

  /** Removes a flush, if one is next. */
  shiftCut(): boolean {
    if (this.#nextCut !== this.taken) return false;
    this.#cuts.shift();
    this.#nextCut = this.#cuts.peek() ?? -1;
    return true;
  }
}
