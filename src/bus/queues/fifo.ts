import { LinkedList } from '../../core/collections/linked-list';
import { Roster } from '../../core/collections/roster';
import type { Delivery } from '../delivery/delivery';

const MAX_LINKED = 2048;

/**
 * Deliveries in the order added. The oldest are in a linked list, which is quickest. The rest are in
 * an array, since the garbage collector walks a list one link at a time, and would pause for long.
 */
export class Fifo extends LinkedList<Delivery> {
  /** There only while the list is full. */
  #rest: Roster<Delivery> | undefined = undefined;

  /** `size` counts only those in the linked list. */
  get length(): number {
    return this.size + (this.#rest?.size ?? 0);
  }

  unshift(delivery: Delivery): void {
    // The list is a ring, so the newest becomes the oldest by being named so.
    this.add(delivery);
    this.oldest = delivery;
  }

  push(delivery: Delivery): void {
    if (this.size < MAX_LINKED) this.add(delivery);
    else this.#spill(delivery);
  }

  delete(delivery: Delivery): void {
    if (delivery.older !== undefined) this.remove(delivery);
    else this.#deleteSpilled(delivery);
    if (this.#rest !== undefined) this.#refill(this.#rest);
  }

  list(): Delivery[] {
    return [...this].concat(this.#rest?.list() ?? []);
  }

  #spill(delivery: Delivery): void {
    // A delivery counts as queued while it has this link.
    delivery.newer = delivery;
    (this.#rest ??= new Roster(isSpilled)).add(delivery);
  }

  #deleteSpilled(delivery: Delivery): void {
    delivery.newer = undefined;
    this.#rest!.noteDeparture();
  }

  #refill(rest: Roster<Delivery>): void {
    if (this.size < MAX_LINKED) {
      this.add(rest.oldest!);
      rest.noteDeparture();
    }
    if (rest.size === 0) this.#rest = undefined;
  }
}

function isSpilled({ older, newer }: Delivery): boolean {
  return newer !== undefined && older === undefined;
}
