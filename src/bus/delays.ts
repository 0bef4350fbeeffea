import { Heap, type HeapItem } from '../core/heap';
import { sliceIsSpent } from '../core/time-slice';
import type { Delivery } from './delivery';

interface Delayed extends HeapItem {
  readonly deliveries: readonly Delivery[];
}

/** Pulses that are not due yet, on one timer. It uses the global clock, which fake timers replace. */
export class Delays {
  /** Ranked by when they are due. */
  readonly #heap = new Heap<Delayed>();
  #added = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly onDue: (deliveries: readonly Delivery[]) => void) {}

  add(deliveries: readonly Delivery[], delayMs: number): void {
    const delayed = {
      heapIndex: -1,
      rank: performance.now() + delayMs,
      sequence: this.#added++,
      deliveries,
    };
    this.#heap.place(delayed);
    if (this.#heap.peek() === delayed) this.#arm(delayed.rank, delayMs);
  }

  /** Lets go of all that is due, even if its timer has not had its turn. */
  releaseDue(): void {
    this.#release(performance.now(), () => false);
  }

  takeAll(): (readonly Delivery[])[] {
    clearTimeout(this.#timer);
    const all = [];
    for (let next = this.#heap.peek(); next; next = this.#heap.peek()) {
      this.#heap.remove(next);
      all.push(next.deliveries);
    }
    return all;
  }

  #arm(dueAt: number, delayMs: number): void {
    clearTimeout(this.#timer);
    // A timer can fire a fraction early by this clock.
    const fire = (): void => this.#release(Math.max(performance.now(), dueAt), sliceIsSpent);
    this.#timer = setTimeout(fire, Math.max(0, Math.ceil(delayMs)));
  }

  #release(now: number, shouldYield: () => boolean): void {
    clearTimeout(this.#timer);
    let next = this.#heap.peek();
    while (next && next.rank <= now) {
      this.#heap.remove(next);
      this.onDue(next.deliveries);
      next = this.#heap.peek();
      if (shouldYield()) break;
    }
    if (next) this.#arm(next.rank, next.rank - now);
  }
}
