import type { AsyncResource } from 'node:async_hooks';
import { shouldRetry } from '../../core/retry';
import { Pulse } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import { Delivery } from '../delivery/delivery';
import { Envelope } from '../delivery/envelope';
import { Lane } from './memory-lane';
import { PartlyFailed } from '../execution/middleware';
import type { OutcomeWait } from '../delivery/waits';

/** Lends a batch an identity, which is its correlation id and the cause of its follow-ups. */
class BatchPulse extends Pulse {}

/** Deliveries that are attempted as one. */
class Batch extends Delivery {
  constructor(
    lane: Lane,
    public remaining: readonly Delivery[],
    context: AsyncResource | undefined,
  ) {
    super(new Envelope(new BatchPulse(), 0), lane, undefined, context);
    const waits = new Set<OutcomeWait>();
    let echo = false;
    for (const { envelope } of remaining) {
      echo ||= envelope.ties.echo;
      envelope.ties.waits?.forEach((wait) => waits.add(wait));
    }
    this.envelope.tie({ echo, waits: waits.size > 0 ? [...waits] : undefined });
  }

  override get members(): readonly Delivery[] {
    return this.remaining;
  }
}

/** The lane of a `BatchFlow`. */
export class BatchLane extends Lane {
  #fillTimer: NodeJS.Timeout | undefined;
  #waitedToFill = false;

  override evict(delivery: Delivery): void {
    super.evict(delivery);
    if (this.line.size === 0) this.#stopWaiting();
  }

  /** Only the batch has a context: it has many senders. */
  protected override contextForDelivery(): undefined {
    return undefined;
  }

  protected override canBegin(): boolean {
    if (!super.canBegin()) return false;
    const { size, maxWaitMs } = this.plan.batch!;
    if (this.line.size >= size || maxWaitMs === 0 || this.#waitedToFill || this.bus.drains > 0)
      return true;
    this.#fillTimer ??= setTimeout(() => {
      this.#waitedToFill = true;
      this.bus.scheduler.wake(this);
    }, maxWaitMs);
    return false;
  }

  protected override take(): Delivery {
    this.#stopWaiting();
    const length = Math.min(this.plan.batch!.size, this.line.size);
    const members = Array.from({ length }, () => super.take());
    this.bus.activity.merge(length);
    return new Batch(this, members, this.bus.contextOfStart());
  }

  protected override attemptEnded(batch: Batch, failed: boolean, result: unknown): void {
    if (failed && result instanceof PartlyFailed) return this.#endApart(batch, result.errors);
    if (failed) return super.attemptEnded(batch, failed, result);
    for (const member of batch.members) this.bus.ledger.handled(member, undefined);
    this.finish(batch);
  }

  protected override bury(batch: Batch, reason: DeadLetter['reason'], error: unknown): void {
    for (const member of batch.members) this.bus.ledger.bury(member, reason, error);
    this.finish(batch);
  }

  /** Middleware can fail some pulses and let the rest through. Each is judged by its own error. */
  #endApart(batch: Batch, errors: PartlyFailed['errors']): void {
    const { retry } = this.plan;
    const toRetry = new Map<Delivery, unknown>();
    batch.members.forEach((member, index) => {
      const error = errors.get(index);
      if (!errors.has(index)) this.bus.ledger.handled(member, undefined);
      else if (retry && shouldRetry(retry, batch.attempts, error)) toRetry.set(member, error);
      else this.bus.ledger.bury(member, 'failed', error);
    });
    if (toRetry.size === 0) return this.finish(batch);
    batch.remaining = [...toRetry.keys()];
    super.attemptEnded(batch, true, toRetry.values().next().value);
  }

  #stopWaiting(): void {
    clearTimeout(this.#fillTimer);
    this.#fillTimer = undefined;
    this.#waitedToFill = false;
  }
}
