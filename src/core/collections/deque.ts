const MIN_SLOTS = 16;
/**
 * The buffer never shrinks below this, or each batch that came and went would resize it several
 * times.
 */
const KEPT_SLOTS = 1024;

/** A ring buffer: O(1) at both ends, and it shrinks again after a burst. */
export class Deque<T> implements Iterable<T> {
  size = 0;
  /**
   * How many items have been taken from the front, minus those put back. Wrapped, it is the oldest
   * item's index.
   */
  taken = 0;
  #slots = emptySlots<T>(MIN_SLOTS);
  /** The number of slots is a power of two, so an index wraps with this. */
  #mask = MIN_SLOTS - 1;

  push(item: T): void {
    if (this.size > this.#mask) this.#resize(this.size * 2);
    this.#slots[(this.taken + this.size++) & this.#mask] = item;
  }

  unshift(item: T): void {
    if (this.size > this.#mask) this.#resize(this.size * 2);
    this.#slots[--this.taken & this.#mask] = item;
    this.size++;
  }

  /** The oldest item. Where `undefined` is an item, check `size` first. */
  peek(): T | undefined {
    return this.#slots[this.taken & this.#mask];
  }

  /** Removes the oldest item. Where `undefined` is an item, check `size` first. */
  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const slots = this.#slots;
    const index = this.taken++ & this.#mask;
    const item = slots[index];
    slots[index] = undefined;
    this.size--;
    if (slots.length > KEPT_SLOTS) this.#shrinkIfSparse();
    return item;
  }

  /** Removes every item, oldest first. */
  takeAll(): T[] {
    const items = [...this];
    this.taken += this.size;
    this.size = 0;
    this.#resize(MIN_SLOTS);
    return items;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let index = 0; index < this.size; index++) yield this.#at(index);
  }

  #at(index: number): T {
    return this.#slots[(this.taken + index) & this.#mask] as T;
  }

  #shrinkIfSparse(): void {
    if (this.size < this.#slots.length / 8) this.#resize(this.#slots.length / 2);
  }

  #resize(length: number): void {
    const slots = emptySlots<T>(length);
    for (let index = 0; index < this.size; index++)
      slots[(this.taken + index) & (length - 1)] = this.#at(index);
    this.#slots = slots;
    this.#mask = length - 1;
  }
}

/**
 * The slots are filled at once, so that V8 lays out every deque alike, whether it holds numbers or
 * objects.
 */
function emptySlots<T>(length: number): (T | undefined)[] {
  return new Array<T | undefined>(length).fill(undefined);
}
