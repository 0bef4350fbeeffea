import { Roster } from '../../core/roster';
import type { Delivery } from '../delivery/delivery';

/**
 * Deliveries in the order added, as a `LinkedList` keeps them, but in an array. The garbage collector
 * walks a list one link at a time, so a long one would pause the process.
 */
export class DeliveryArray extends Roster<Delivery> {
  constructor() {
    super(isQueued);
  }

  override add(delivery: Delivery): void {
    // A delivery counts as queued while it has a link.
    delivery.newer = delivery;
    super.add(delivery);
  }

  remove(delivery: Delivery): void {
    delivery.newer = undefined;
    this.noteDeparture();
  }

  /** For one that is not empty. */
  takeOldest(): Delivery {
    const delivery = this.shift();
    delivery.newer = undefined;
    return delivery;
  }
}

export function isQueued(delivery: Delivery): boolean {
  return delivery.isQueued;
}
