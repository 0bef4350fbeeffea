import { Deque } from '../core/deque';
import type { Ticket } from './ticket';

/** Waiting items, with their tickets and the flushes between them. */
export class Inbox {
  readonly #items = new Deque<unknown>();
  // A run has a ticket for every item or for none, so the two queues stay in step.
  readonly #tickets = new Deque<Ticket>();
  /** For each flush, how many items had come in before it. */
  readonly #cuts = new Deque<number>();
  #lastCut = 0;
  #received = 0;

  get size(): number {
    return this.#items.size;
  }

  /** How many items come before the next flush: `Infinity` if there is none. */
  get untilCut(): number {
    if (this.#cuts.size === 0) return Infinity;
    return this.#cuts.peek()! - (this.#received - this.#items.size);
  }

  push(item: unknown, ticket: Ticket | undefined): void {
    this.#items.push(item);
    if (ticket) this.#tickets.push(ticket);
    this.#received++;
  }

  shift(): unknown {
    return this.#items.shift();
  }

  /** Call it once for each `shift`. */
  shiftTicket(): Ticket | undefined {
    return this.#tickets.shift();
  }

  cut(): void {
    // With no item since the last, it would cut nothing.
    if (this.#lastCut === this.#received) return;
    this.#cuts.push((this.#lastCut = this.#received));
  }

  /** Removes a flush, if one is next. */
  shiftCut(): boolean {
    if (this.#cuts.size === 0 || this.untilCut > 0) return false;
    this.#cuts.shift();
    return true;
  }
}
