import { DelayQueue } from '../../core/collections/delay-queue';
import type { Delivery } from '../delivery/delivery';
import type { Overflow } from './overflow';

/** One flow's deliveries that wait out a `RetryLater`. Like delayed ones, they count against `maxWaiting`. */
export class Postponements {
  readonly #queue: DelayQueue<Delivery>;

  constructor(
    private readonly overflow: Overflow,
    onDue: (delivery: Delivery) => void,
  ) {
    this.#queue = new DelayQueue(
      (delivery) => onDue(this.#leave(delivery)),
      ({ past }, index) => (past!.postponedIndex = index),
    );
  }

  get size(): number {
    return this.#queue.size;
  }

  add(delivery: Delivery, delayMs: number): void {
    this.overflow.hold();
    this.#queue.add(delivery, delayMs);
  }

  remove(delivery: Delivery): void {
    this.#queue.remove(delivery.past!.postponedIndex);
    this.#leave(delivery);
  }

  /** By `performance.now()`. */
  dueAt({ past }: Delivery): number {
    return this.#queue.dueAt(past!.postponedIndex);
  }

  releaseDue(): void {
    this.#queue.releaseDue();
  }

  list(): Delivery[] {
    return this.#queue.list();
  }

  #leave(delivery: Delivery): Delivery {
    this.overflow.release();
    delivery.past!.postponedIndex = -1;
    return delivery;
  }
}
