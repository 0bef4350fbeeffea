import type { AsyncResource } from 'node:async_hooks';
import type { Key } from '../contracts/flow-plan';
import type { Attempt, Work } from './attempt';
import type { Envelope } from './envelope';
import type { QueueState } from './lane';

/** Stands in for the key of a pulse whose `key` function failed. */
export class BadKey {
  constructor(readonly error: unknown) {}
}

/** One pulse on its way to one flow. It ends exactly once: handled, superseded or as a dead letter. */
export class Delivery<Lane extends QueueState = QueueState> implements Work {
  attempt: Attempt | undefined = undefined;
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

  /** How many attempts have begun. Read it before the lane has finished with the delivery. */
  get attempts(): number {
    return this.attempt?.attempt ?? 0;
  }

  /** Whether it has reached its queue, as a delayed one has not. */
  get hasArrived(): boolean {
    return this.sequence > 0;
  }

  get isDelayed(): boolean {
    return this.sequence < 0;
  }

  /** Whether its sender has called it off. */
  get isWithdrawn(): boolean {
    return this.envelope.metadata.withdrawOn?.aborted === true && !this.lane.plan.isRecorder;
  }

  /** Whether it waits in its queue for a first attempt. */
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
}
