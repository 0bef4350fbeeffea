import type { Attempt } from './attempt';
import { Delivery } from './delivery';
import type { Envelope } from './envelope';
import { Wait, type WaitRegistry } from './wait';

/** A `send` that waits until its deliveries are within capacity. */
export class RoomWait extends Wait {
  /** Whether a drain waits for its caller, as it does for the rest of a `deferSends`. */
  holdsUpDrain = false;
  /** A wait for one delivery makes no set, since a million senders may be waiting. */
  readonly #awaited: Delivery | Set<Delivery>;

  constructor(
    registry: WaitRegistry,
    owner: Attempt | undefined,
    private readonly envelope: Envelope,
    deliveries: readonly Delivery[],
  ) {
    // The lane has just read the clock for `queuedAt`, so it is not read again.
    super(registry, owner, envelope.queuedAt);
    this.#awaited = deliveries.length === 1 ? deliveries[0]! : new Set(deliveries);
    envelope.sender = this;
    if (owner) for (const { lane } of deliveries) this.link(lane.runner, 1);
  }

  get deliveries(): Iterable<Delivery> {
    return this.#awaited instanceof Delivery ? [this.#awaited] : this.#awaited;
  }

  /** Stops waiting on `delivery`. */
  release(delivery: Delivery): void {
    const awaited = this.#awaited;
    if (awaited === delivery) return this.resolve();
    if (awaited instanceof Delivery || !awaited.delete(delivery)) return;
    this.link(delivery.lane.runner, -1);
    if (awaited.size === 0) this.resolve();
  }

  protected override close(): boolean {
    this.envelope.sender = undefined;
    return super.close();
  }
}
