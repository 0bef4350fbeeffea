import type { AsyncResource } from 'node:async_hooks';
import type { DeadLetter } from '../contracts/dead-letter';
import { batchEnvelope } from '../delivery/batch-envelope';
import { Delivery } from '../delivery/delivery';
import { MemoryLane } from './memory-lane';

/** Deliveries that are attempted as one. */
class Batch extends Delivery {
  constructor(
    lane: BatchLane,
    public remaining: readonly Delivery[],
    context: AsyncResource | undefined,
  ) {
    super(batchEnvelope(remaining), lane, undefined, context);
  }

  override get members(): readonly Delivery[] {
    return this.remaining;
  }

  // A pulse that was postponed joins a later batch, so the members' counts can differ.
  override get attempts(): number {
    return this.remaining.reduce((most, { attempts }) => Math.max(most, attempts), 0);
  }

  override get isCancelled(): boolean {
    return this.remaining.every(({ isCancelled }) => isCancelled);
  }

  override get postponed(): number {
    return this.remaining.reduce((most, { postponed }) => Math.max(most, postponed), 0);
  }
}

/** The lane of a `BatchFlow` in memory. */
export class BatchLane extends MemoryLane {
  #fillTimer: NodeJS.Timeout | undefined;
  #waitedToFill = false;

  override evict(delivery: Delivery): void {
    super.evict(delivery);
    if (this.queue.size === 0) this.#stopWaiting();
  }

  /** A batch that has begun goes on for the sake of its other pulses, until all are cancelled. */
  override cancel(delivery: Delivery, reason: unknown): void {
    if (delivery.isPostponed) return super.cancel(delivery, reason);
    const batch = delivery.isCancelled && this.workOf(delivery);
    if (!(batch instanceof Batch)) return;
    if (batch.isCancelled) return super.cancel(batch, reason);
    if (batch.runningAttempt) return;
    batch.remaining = batch.remaining.filter((member) => member !== delivery);
    this.ledger.deadLetter(delivery, 'dropped', reason);
  }

  protected override workOf(delivery: Delivery): Delivery {
    const running = delivery.runningAttempt?.work as Batch | undefined;
    return (
      running ?? this.retrying().find(({ members }) => members!.includes(delivery)) ?? delivery
    );
  }

  /** Only the batch has a context, since it has many senders. */
  protected override contextFor(): undefined {
    return undefined;
  }

  protected override canBegin(): boolean {
    if (!super.canBegin()) return false;
    const { size, maxWaitMs } = this.plan.batch!;
    if (this.queue.size >= size || maxWaitMs === 0 || this.#waitedToFill || this.isDraining)
      return true;
    this.#fillTimer ??= setTimeout(() => {
      this.#waitedToFill = true;
      this.parts.scheduler.wake(this);
    }, maxWaitMs);
    return false;
  }

  protected override take(): Delivery {
    this.#stopWaiting();
    const length = Math.min(this.plan.batch!.size, this.queue.size);
    const members = Array.from({ length }, () => super.take());
    this.activity.merge(length);
    return new Batch(this, members, this.parts.contexts.ofStart());
  }

  protected override attemptSucceeded(batch: Batch): void {
    for (const member of batch.members) this.ledger.handled(member, undefined);
    this.finish(batch);
  }

  /** Middleware can fail some pulses and let the rest through, so each has an outcome of its own. */
  protected override attemptFailed(batch: Batch, failure: unknown): void {
    if (batch.isCancelled) return this.deadLetter(batch, 'dropped', failure);
    const toRetry: Delivery[] = [];
    let delayMs = 0;
    this.judge(batch, failure).forEach((outcome, index) => {
      const member = batch.members[index]!;
      const pauseMs = this.follow(member, outcome);
      if (pauseMs === undefined) return;
      toRetry.push(member);
      delayMs = Math.max(delayMs, pauseMs);
    });
    if (toRetry.length === 0) return this.finish(batch);
    batch.remaining = toRetry;
    this.retryAfter(batch, delayMs);
  }

  protected override deadLetter(batch: Batch, reason: DeadLetter['reason'], error: unknown): void {
    for (const member of batch.members) this.ledger.deadLetter(member, reason, error);
    this.finish(batch);
  }

  protected override finish(batch: Batch): void {
    batch.envelope.metadata.chain?.release();
    super.finish(batch);
  }

  #stopWaiting(): void {
    clearTimeout(this.#fillTimer);
    this.#fillTimer = undefined;
    this.#waitedToFill = false;
  }
}
