import type { AsyncResource } from 'node:async_hooks';
import type { Attempt, Job } from './attempt';
import type { Envelope } from './envelope';
import type { Lane } from './lane';
import type { Strand } from './line';

export type Key = string | number;

/** Stands in for the key of a pulse whose `key` function failed. */
export class BadKey {
  constructor(readonly error: unknown) {}
}

/** One pulse on its way to one flow. It ends exactly once: handled, or as a dead letter. */
export class Delivery implements Job {
  attempts = 0;
  attempt: Attempt | undefined = undefined;
  /** Whether it is queued beyond the lane's capacity. */
  overflow = false;

  // Its place in the line. The links are its own fields, so that queueing allocates nothing.
  sequence = 0;
  strand: Strand | undefined = undefined;
  older: Delivery | undefined = undefined;
  newer: Delivery | undefined = undefined;
  ahead: Delivery | undefined = undefined;
  behind: Delivery | undefined = undefined;

  constructor(
    readonly envelope: Envelope,
    readonly lane: Lane,
    readonly key: Key | BadKey | undefined,
    public context: AsyncResource | undefined,
  ) {}

  /** Whether it has been in its line, as a delayed one has not. */
  get hasArrived(): boolean {
    return this.sequence > 0;
  }

  /** The deliveries in it, if it is a batch. */
  get members(): readonly Delivery[] | undefined {
    return undefined;
  }
}
