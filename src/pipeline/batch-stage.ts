import type { BatchStep } from './plan';
import { Stage } from './stage';
import { Ticket } from './ticket';

/** Items wait in the inbox until a batch is cut, so a late cut takes all that came meanwhile. */
export class BatchStage extends Stage<BatchStep> {
  readonly disposes = this.next.disposes;
  readonly wantsCuts = true;
  readonly #size = this.step.size;
  readonly #maxWaitMs = this.step.maxWaitMs;
  readonly #onDemand = this.step.onDemand ?? false;
  #timer: NodeJS.Timeout | undefined;
  #isOverdue = false;

  // A batch that is still filling needs more input: to count it as busy would stall the run.
  override get isBusy(): boolean {
    const { size, untilCut } = this.inbox;
    if (size === 0) return false;
    return size >= this.#size || size >= untilCut || this.#isOverdue || this.#onDemand;
  }

  get isFree(): boolean {
    return !this.isBusy && this.next.isFree;
  }

  move(): boolean {
    const { next } = this;
    if (this.inbox.shiftCut()) {
      next.cut();
      return true;
    }
    if (this.isBusy && (this.#onDemand ? next.isFree : next.hasRoom)) {
      this.#passOn();
      return true;
    }
    if (this.inbox.size > 0) this.#startTimer();
    return false;
  }

  override abandon(): void {
    this.#stopTimer();
    super.abandon();
  }

  #passOn(): void {
    const { inbox } = this;
    const items: unknown[] = [];
    const tickets: Ticket[] = [];
    for (let left = Math.min(this.#size, inbox.size, inbox.untilCut); left > 0; left--) {
      items.push(inbox.shift());
      const ticket = inbox.shiftTicket();
      if (ticket) tickets.push(ticket);
    }
    this.#stopTimer();
    this.counts.done += items.length;
    this.next.push(items, tickets.length > 0 ? Ticket.joining(tickets) : undefined);
  }

  #startTimer(): void {
    if (this.#timer || this.#maxWaitMs === undefined) return;
    this.#timer = setTimeout(() => {
      this.#isOverdue = true;
      this.engine.wake();
    }, this.#maxWaitMs);
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isOverdue = false;
  }
}
