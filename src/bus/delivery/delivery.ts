import type { AsyncResource } from 'node:async_hooks';
import type { Attempt, Job } from './attempt';
import type { Envelope } from './envelope';
import type { Lane } from '../lanes/memory-lane';

export type Key = string | number;

/** Stands in for the key of a pulse whose `key` function failed. */
export class BadKey {
  constructor(readonly error: unknown) {}
}

/** One pulse on its way to one flow. It ends exactly once: handled, or as a dead letter. */
export class Delivery implements Job {
  attempt: Attempt | undefined = undefined;
  /** Whether it is queued beyond the lane's capacity. */
  overflow = false;

  // Its place in the line. The links are its own fields, so that queueing allocates nothing.
  sequence = 0;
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

  /** Whether it has been in its line, as a delayed one has not. */
  get hasArrived(): boolean {
    return this.sequence > 0;
  }

  /** The deliveries in it, if it is a batch. */
  get members(): readonly Delivery[] | undefined {
    return undefined;
  }
}

/** Deliveries that may be held for long, in the least memory: a single one needs no array. */
export type Packed = Delivery | readonly Delivery[];

export function pack(deliveries: readonly Delivery[]): Packed {
  // A copy has no spare room.
  return deliveries.length === 1 ? deliveries[0]! : deliveries.slice();
}

export function unpack(packed: Packed): readonly Delivery[] {
  return packed instanceof Delivery ? [packed] : packed;
}
