import { Heap } from '../../core/heap';
import { sliceIsSpent } from '../../core/time-slice';
import { pack, unpack, type Delivery, type Packed } from '../delivery/delivery';

/** Pulses that are not due yet, on one timer. It uses the global clock, which fake timers replace. */
export class Delays {
  /** Ranked by when they are due. */
  readonly #heap = new Heap<Packed>();
  #added = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly onDue: (deliveries: readonly Delivery[]) => void) {}

  add(deliveries: readonly Delivery[], delayMs: number): void {
    const dueAt = performance.now() + delayMs;
    if (dueAt < this.#heap.firstRank) this.#arm(dueAt, delayMs);
    this.#heap.add(pack(deliveries), dueAt, this.#added++);
  }

  /** Lets go of all that is due, even if its timer has not had its turn. */
  releaseDue(): void {
    this.#release(performance.now(), () => false);
  }

  takeAll(): Delivery[] {
    clearTimeout(this.#timer);
    return Array.from({ length: this.#heap.size }, () => this.#heap.remove()).flat();
  }

  #arm(dueAt: number, delayMs: number): void {
    clearTimeout(this.#timer);
    // A timer can fire a fraction early by this clock.
    const fire = (): void => this.#release(Math.max(performance.now(), dueAt), sliceIsSpent);
    this.#timer = setTimeout(fire, Math.max(0, Math.ceil(delayMs)));
  }

  #release(now: number, shouldYield: () => boolean): void {
    const heap = this.#heap;
    clearTimeout(this.#timer);
    while (heap.firstRank <= now) {
      this.onDue(unpack(heap.remove()));
      if (shouldYield()) break;
    }
    if (heap.size > 0) this.#arm(heap.firstRank, heap.firstRank - now);
  }
}
