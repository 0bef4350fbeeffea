import { DelayQueue } from '../../core/collections/delay-queue';
import { Delivery } from '../delivery/delivery';
import type { Overflow } from './overflow';

/** The deliveries of one pulse. A single one needs no array, and there may be a million of these. */
type Entry<D> = D | D[];

/** Pulses that are not due yet. They count against `maxWaiting`. */
export class DelayedDeliveries<D extends Delivery> {
  readonly #queue: DelayQueue<Entry<D>>;

  constructor(
    private readonly overflow: Overflow,
    onDue: (deliveries: readonly D[]) => void,
  ) {
    const release = (entry: Entry<D>): void => onDue(this.#leave(entry));
    this.#queue = new DelayQueue(release, notePlace);
  }

  add(deliveries: readonly D[], delayMs: number): void {
    this.overflow.hold();
    for (const delivery of deliveries) delivery.sequence = -1;
    // A copy has no spare room.
    this.#queue.add(deliveries.length === 1 ? deliveries[0]! : deliveries.slice(), delayMs);
  }

  /** False if it is not delayed. The other deliveries of its pulse stay. */
  remove(delivery: D): boolean {
    if (delivery.sequence >= 0) return false;
    const index = ~delivery.sequence;
    const entry = this.#queue.itemAt(index);
    if (Array.isArray(entry) && entry.length > 1) entry.splice(entry.indexOf(delivery), 1);
    else {
      this.#queue.remove(index);
      this.overflow.release();
    }
    delivery.sequence = 0;
    return true;
  }

  /** By `performance.now()`, if it is delayed. */
  dueAt({ sequence }: D): number | undefined {
    return sequence < 0 ? this.#queue.dueAt(~sequence) : undefined;
  }

  releaseDue(): void {
    this.#queue.releaseDue();
  }

  list(): D[] {
    return this.#queue.list().flatMap(unpack);
  }

  takeAll(): D[] {
    return this.#queue.takeAll().flatMap((entry) => this.#leave(entry));
  }

  #leave(entry: Entry<D>): readonly D[] {
    this.overflow.release();
    const deliveries = unpack(entry);
    for (const delivery of deliveries) delivery.sequence = 0;
    return deliveries;
  }
}

/** A delivery keeps its entry's index, so that a pulse takes no more memory to be removable. */
function notePlace(entry: Entry<Delivery>, index: number): void {
  if (entry instanceof Delivery) entry.sequence = ~index;
  else for (const delivery of entry) delivery.sequence = ~index;
}

function unpack<D extends Delivery>(entry: Entry<D>): readonly D[] {
  return entry instanceof Delivery ? [entry] : entry;
}
