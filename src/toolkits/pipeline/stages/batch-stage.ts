import type { BatchStep } from '../plan';
import { Stage } from './stage';
import { Ticket } from '../ticket';

/** Groups items. They stay in the queue until the next step has room, so a short batch can still grow. */
export class BatchStage extends Stage<BatchStep> {
  readonly wantsFlushes = true;
  readonly #size = this.step.size;
  readonly #maxWaitMs = this.step.maxWaitMs;
  readonly #onDemand = this.step.onDemand ?? false;
  #timer: NodeJS.Timeout | undefined;
  #isOverdue = false;

  // A batch that is still filling is not busy, or `balance` would never send it the rest.
  override get isBusy(): boolean {
    const { size, untilFlush } = this.queue;
    if (size === 0) return false;
    return size >= this.#size || size >= untilFlush || this.#isOverdue || this.#onDemand;
  }

  get isFree(): boolean {
    return !this.isBusy && this.next.isFree;
  }

  disposes(isInput: boolean): boolean {
    return this.next.disposes(isInput);
  }

  move(): boolean {
    const { next } = this;
    if (this.queue.shiftFlush()) {
      next.flush();
      return true;
    }
    if (this.isBusy && (this.#onDemand ? next.isFree : next.hasRoom)) {
      this.#passOn();
      return true;
    }
    if (this.queue.size > 0) this.#startTimer();
    return false;
  }

  override abandon(): void {
    this.#stopTimer();
    super.abandon();
  }

  #passOn(): void {
    const { queue } = this;
    const items: unknown[] = [];
    const tickets: Ticket[] = [];
    for (let left = Math.min(this.#size, queue.size, queue.untilFlush); left > 0; left--) {
      items.push(queue.shift());
      const ticket = queue.shiftTicket();
      if (ticket) tickets.push(ticket);
    }
    this.#stopTimer();
    this.counts.done += items.length;
    this.engine.disposer?.holdBatch(items);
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
