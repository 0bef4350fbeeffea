const MIN_SLOTS = 16;

/** A ring buffer: O(1) at both ends, and it shrinks again after a burst. */
export class Deque<T> implements Iterable<T> {
  // The length is a power of two, so an index wraps with a mask.
  #slots = new Array<T | undefined>(MIN_SLOTS);
  #head = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  push(item: T): void {
    if (this.#size === this.#slots.length) this.#resize(this.#size * 2);
    this.#slots[this.#slotOf(this.#size++)] = item;
  }

  unshift(item: T): void {
    if (this.#size === this.#slots.length) this.#resize(this.#size * 2);
    this.#head = this.#slotOf(-1);
    this.#slots[this.#head] = item;
    this.#size++;
  }

  /** The oldest item. Where `undefined` is an item, check `size` first. */
  peek(): T | undefined {
    return this.#slots[this.#head];
  }

  /** Removes the oldest item. Where `undefined` is an item, check `size` first. */
  shift(): T | undefined {
    if (this.#size === 0) return undefined;
    const slots = this.#slots;
    const item = slots[this.#head];
    slots[this.#head] = undefined;
    this.#head = this.#slotOf(1);
    this.#size--;
    if (slots.length > MIN_SLOTS && this.#size < slots.length / 8) this.#resize(slots.length / 2);
    return item;
  }

  /** Removes every item, oldest first. */
  takeAll(): T[] {
    const items = [...this];
    this.#slots = new Array<T | undefined>(MIN_SLOTS);
    this.#head = this.#size = 0;
    return items;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let index = 0; index < this.#size; index++) yield this.#slots[this.#slotOf(index)] as T;
  }

  #slotOf(index: number): number {
    return (this.#head + index) & (this.#slots.length - 1);
  }

  #resize(length: number): void {
    const slots = new Array<T | undefined>(length);
    for (let index = 0; index < this.#size; index++)
      slots[index] = this.#slots[this.#slotOf(index)];
    this.#slots = slots;
    this.#head = 0;
  }
}
