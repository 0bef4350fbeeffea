import { Roster } from '../../core/collections/roster';
import type { Delivery } from '../delivery/delivery';
import type { Overflow } from './overflow';

/** The deliveries that are in one queue beyond its capacity. They get room oldest first. */
export class Waitlist {
  readonly #deliveries = new Roster<Delivery>(isOverflow);

  constructor(
    private readonly queue: { readonly size: number },
    private readonly capacity: number,
    private readonly overflow: Overflow,
  ) {}

  get size(): number {
    return this.#deliveries.size;
  }

  add(delivery: Delivery): void {
    delivery.overflow = true;
    this.#deliveries.add(delivery);
    this.overflow.enter(delivery);
  }

  /** Passes on the room of `delivery`, which has just left the queue. */
  giveRoomOf(delivery: Delivery): void {
    if (delivery.overflow) this.#remove(delivery);
    while (this.size > 0 && this.queue.size - this.size < this.capacity)
      this.#remove(this.#deliveries.oldest!);
  }

  #remove(delivery: Delivery): void {
    delivery.overflow = false;
    this.#deliveries.noteDeparture();
    this.overflow.leave(delivery);
  }
}

function isOverflow(delivery: Delivery): boolean {
  return delivery.overflow;
}
