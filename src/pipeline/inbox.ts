import { Deque } from '../core/deque';
import type { Ticket } from './ticket';

/** Waiting items. Their tickets, and the flushes between them, get a queue only if there are any. */
export class Inbox {
  size = 0;
  readonly #items = new Deque<unknown>();
  // A run has a ticket for every item or for none, so the two queues stay in step.
  #tickets: Deque<Ticket> | undefined;
  /** For each flush, how many items had come in before it. */
  #cuts: Deque<number> | undefined;
  #lastCut = 0;
  #received = 0;

  /** It holds no item and no flush. */
  get isEmpty(): boolean {
    return this.size === 0 && !this.hasCut;
  }

  get hasCut(): boolean {
    return this.#cuts !== undefined && this.#cuts.size > 0;
  }

  /** How many items come before the next flush: all of them, if there is none. */
  get untilCut(): number {
    return this.hasCut ? this.#cuts!.peek()! - (this.#received - this.size) : this.size;
  }

  push(item: unknown, ticket: Ticket | undefined): void {
    this.#items.push(item);
    if (ticket) (this.#tickets ??= new Deque()).push(ticket);
    this.#received++;
    this.size++;
  }

  /** There must be an item. */
  shift(): unknown {
    this.size--;
    return this.#items.shift();
  }

  /** Call it once for each `shift`. */
  shiftTicket(): Ticket | undefined {
    return this.#tickets?.shift();
  }

  cut(): void {
    // With no item since the last, it would cut nothing.
    if (this.#lastCut === this.#received) return;
    (this.#cuts ??= new Deque()).push((this.#lastCut = this.#received));
  }

  /** Removes a flush, if one is next. */
  shiftCut(): boolean {
    if (!this.hasCut || this.untilCut > 0) return false;
    this.#cuts!.shift();
    return true;
  }
}
