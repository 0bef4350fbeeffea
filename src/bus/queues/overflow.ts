import { PulseBusError } from '../../core/errors';
import type { Delivery } from '../delivery/delivery';

/** Counts the pulses that the bus holds beyond its flows' capacities, against `maxWaiting`. */
export class Overflow {
  #pulses = 0;

  constructor(private readonly limit: number) {}

  get isFull(): boolean {
    return this.#pulses >= this.limit;
  }

  /** For a pulse that is in no lane yet: sent before `start`, delayed, or on its way to a transport. */
  hold(): void {
    this.#pulses++;
  }

  release(): void {
    this.#pulses--;
  }

  enter(delivery: Delivery): void {
    if (delivery.envelope.overflows++ === 0) this.hold();
  }

  leave(delivery: Delivery): void {
    const { envelope } = delivery;
    if (--envelope.overflows === 0) this.release();
    envelope.sender?.release(delivery);
  }

  refusal(): PulseBusError {
    return new PulseBusError(
      'BUS_FULL',
      `The bus already holds ${this.limit} pulses beyond its flows' capacities (waiting senders, cycles, delays, or sent before start). Await each send, or raise maxWaiting.`,
    );
  }
}
