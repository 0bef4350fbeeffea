import { PulseBusError } from '../../core/errors';
import { heapIsShort, heapRefusal } from '../../core/memory';
import type { Delivery } from '../delivery/delivery';

/** Counts the pulses that the bus holds beyond its flows' capacities, against `maxWaiting`. */
export class Overflow {
  size = 0;

  /** @param onHold Called when it comes to hold a first pulse. */
  constructor(
    private readonly limit: number,
    private readonly onHold: () => void,
  ) {}

  get isFull(): boolean {
    return this.size > 0 && this.#isAtLimit();
  }

  /** For a pulse that is in no lane yet: sent before `start`, delayed, deferred or being stored. */
  hold(): void {
    if (this.size++ === 0) this.onHold();
  }

  release(): void {
    this.size--;
  }

  enter(delivery: Delivery): void {
    if (delivery.envelope.overflows++ === 0) this.hold();
  }

  leave(delivery: Delivery): void {
    const { envelope } = delivery;
    if (--envelope.overflows === 0) this.release();
    envelope.sender?.release(delivery);
  }

  #isAtLimit(): boolean {
    return this.size >= this.limit || (this.limit !== Infinity && heapIsShort(this.size));
  }

  refusal(): PulseBusError {
    const fix = this.size >= this.limit ? 'Await each send, or raise maxWaiting.' : heapRefusal();
    return new PulseBusError(
      'BUS_FULL',
      `The bus already holds ${Math.min(this.size, this.limit)} pulses beyond its flows' capacities (waiting senders, cycles, delays, deferred sends, or sent before start). ${fix}`,
    );
  }
}
