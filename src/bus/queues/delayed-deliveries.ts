import { DelayQueue } from '../../core/collections/delay-queue';
import { Delivery } from '../delivery/delivery';
import type { Overflow } from './overflow';

/** The deliveries of one pulse. A single one needs no array, and there may be a million of these. */
type Entry<D> = D | readonly D[];

/** Pulses that are not due yet. They count against `maxWaiting`. */
export class DelayedDeliveries<D extends Delivery> {
  readonly #queue: DelayQueue<Entry<D>>;

  constructor(
    private readonly overflow: Overflow,
    onDue: (deliveries: readonly D[]) => void,
  ) {
    const release = (entry: Entry<D>): void => onDue(this.#leave(entry));
    // The first delivery keeps its entry's index, so that a pulse takes no more memory to be removable.
    this.#queue = new DelayQueue(release, (entry, index) => (firstOf(entry).sequence = ~index));
  }

  add(deliveries: readonly D[], delayMs: number): void {
    this.overflow.hold();
    for (const delivery of deliveries) delivery.sequence = -1;
    // A copy has no spare room.
    this.#queue.add(deliveries.length === 1 ? deliveries[0]! : deliveries.slice(), delayMs);
  }

  /** Takes out what one `add` was given. False if that is no longer delayed. */
  remove(deliveries: readonly D[]): boolean {
    const { sequence } = deliveries[0]!;
    if (sequence >= 0) return false;
    this.#queue.remove(~sequence);
    this.#leave(deliveries);
    return true;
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

function firstOf(entry: Entry<Delivery>): Delivery {
  return entry instanceof Delivery ? entry : entry[0]!;
}

function unpack<D extends Delivery>(entry: Entry<D>): readonly D[] {
  return entry instanceof Delivery ? [entry] : entry;
}
