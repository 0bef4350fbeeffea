import type { AsyncResource } from 'node:async_hooks';
import type { CancelledError } from '../contracts/dead-letter';
import type { Key } from '../contracts/flow-plan';
import { isObserverFlow } from '../contracts/observer-flow';
import type { Attempt, Work } from './attempt';
import type { Envelope } from './envelope';
import type { QueueState } from './lane';

/** Stands in for the key of a pulse whose `key` function failed. */
export class BadKey {
  constructor(readonly error: unknown) {}
}

export interface FailedAttempt {
  /** When it ended, in epoch milliseconds. */
  readonly time: number;
  readonly error: unknown;
}

const MAX_HISTORY = 10;

/** What has become of a delivery's earlier attempts. Most deliveries have none, and so need no `Past`. */
class Past {
  failures = 0;
  /** The last of the failures, oldest first. */
  readonly history: FailedAttempt[] = [];
  postponed = 0;
  /** Its index among its lane's postponed deliveries, or -1. */
  postponedIndex = -1;
  /** When it came back to the queue after being postponed, by `performance.now()`. */
  requeuedAt: number | undefined = undefined;
  /** There once `pending.cancel` has chosen it. However it then ends, it counts as cancelled. */
  cancellation: CancelledError | undefined = undefined;
}

/** One pulse on its way to one flow. It ends exactly once: handled, superseded, cancelled or as a dead letter. */
export class Delivery<Lane extends QueueState = QueueState> implements Work {
  attempt: Attempt | undefined = undefined;
  past: Past | undefined = undefined;
  /** Whether it is queued beyond the lane's capacity. */
  overflow = false;

  /** From 1, its turn in the queue. Negative while it is delayed. */
  sequence = 0;
  // The links are its own fields, so that queueing allocates nothing.
  older: Delivery | undefined = undefined;
  newer: Delivery | undefined = undefined;

  constructor(
    readonly envelope: Envelope,
    readonly lane: Lane,
    readonly key: Key | BadKey | undefined,
    public context: AsyncResource | undefined,
  ) {}

  /** How many attempts have begun, less those that were postponed. Read it before the lane has finished with the delivery. */
  get attempts(): number {
    return (this.past?.failures ?? 0) + (this.attempt === undefined ? 0 : 1);
  }

  get postponed(): number {
    return this.past?.postponed ?? 0;
  }

  /** When it began to wait in its queue, by `performance.now()`, or -1 if that was not noted. */
  get queuedAt(): number {
    return this.past?.requeuedAt ?? this.envelope.queuedAt;
  }

  /** Whether it has reached its queue, as a delayed one has not. */
  get hasArrived(): boolean {
    return this.sequence > 0 && !this.isPostponed;
  }

  /** Whether it is not due yet, by the wish of its sender or of its flow. */
  get isDelayed(): boolean {
    return this.sequence < 0 || this.isPostponed;
  }

  /** Whether it is queued because its key was over its rate limit. */
  get isOverLimit(): boolean {
    return false;
  }

  get isPostponed(): boolean {
    return this.past !== undefined && this.past.postponedIndex >= 0;
  }

  /** Whether a drain does not wait for it. */
  get isParked(): boolean {
    if (this.runningAttempt) return false;
    return (
      this.isDelayed || this.lane.isParked || this.lane.holderOfKey(this)?.isPostponed === true
    );
  }

  get isCancelled(): boolean {
    return this.past?.cancellation !== undefined;
  }

  /** Whether it has been cancelled, or its sender has called it off. */
  get isWithdrawn(): boolean {
    if (this.isCancelled) return true;
    return (
      this.envelope.metadata.withdrawOn?.aborted === true && !isObserverFlow(this.lane.plan.type)
    );
  }

  /** Whether it waits in its queue for a first attempt, or for one after being postponed. */
  get isQueued(): boolean {
    return this.newer !== undefined;
  }

  get runningAttempt(): Attempt | undefined {
    return this.attempt?.ended === false ? this.attempt : undefined;
  }

  /** The deliveries in it, if it is a batch. */
  get members(): readonly Delivery[] | undefined {
    return undefined;
  }

  noteFailure(error: unknown): void {
    const past = endAttempt(this);
    past.failures++;
    if (past.history.push({ time: Date.now(), error }) > MAX_HISTORY) past.history.shift();
  }

  noteCancellation(reason: CancelledError): void {
    (this.past ??= new Past()).cancellation = reason;
  }

  notePostponement(): void {
    endAttempt(this).postponed++;
  }
}

function endAttempt(delivery: Delivery): Past {
  delivery.attempt = undefined;
  return (delivery.past ??= new Past());
}
