import { Heap } from './heap';
import { MAX_DELAY_MS } from '../options';
import { sliceIsSpent } from '../time-slice';

/** Items that are not due yet, on one timer. It uses the global clock, which fake timers replace. */
export class DelayQueue<T> {
  /** Ranked by when they are due. */
  readonly #heap: Heap<T>;
  #added = 0;
  #timer: NodeJS.Timeout | undefined;

  /** @param onPlace Told each item's index whenever that changes, for `remove`. */
  constructor(
    private readonly onDue: (item: T) => void,
    onPlace?: (item: T, index: number) => void,
  ) {
    this.#heap = new Heap(onPlace);
  }

  get size(): number {
    return this.#heap.size;
  }

  add(item: T, delayMs: number): void {
    const dueAt = performance.now() + delayMs;
    if (dueAt < this.#heap.firstRank) this.#arm(dueAt, delayMs);
    this.#heap.add(item, dueAt, this.#added++);
  }

  itemAt(index: number): T {
    return this.#heap.itemAt(index);
  }

  /** By `performance.now()`. */
  dueAt(index: number): number {
    return this.#heap.rankAt(index);
  }

  remove(index: number): void {
    this.#heap.remove(index);
    if (this.size === 0) clearTimeout(this.#timer);
  }

  /** Releases every item that is due, even if the timer has not fired yet. */
  releaseDue(): void {
    this.#release(performance.now(), () => false);
  }

  /** In no particular order. */
  list(): T[] {
    return this.#heap.list();
  }

  /** In the order in which they would have been due. */
  takeAll(): T[] {
    clearTimeout(this.#timer);
    return Array.from({ length: this.size }, () => this.#heap.remove());
  }

  #arm(dueAt: number, delayMs: number): void {
    clearTimeout(this.#timer);
    // A timer can fire a fraction early by this clock. A delay too long for one timer takes several.
    const firesAt = delayMs > MAX_DELAY_MS ? 0 : dueAt;
    const fire = (): void => this.#release(Math.max(performance.now(), firesAt), sliceIsSpent);
    this.#timer = setTimeout(fire, Math.min(MAX_DELAY_MS, Math.max(0, Math.ceil(delayMs))));
  }

  #release(now: number, shouldYield: () => boolean): void {
    const heap = this.#heap;
    clearTimeout(this.#timer);
    while (heap.firstRank <= now) {
      this.onDue(heap.remove());
      if (shouldYield()) break;
    }
    if (heap.size > 0) this.#arm(heap.firstRank, heap.firstRank - now);
  }
}
