const KEPT_SLOTS = 1024;

/**
 * A binary min-heap: lower ranks first and, among equals, lower sequences. Those lie in arrays of
 * their own, so that an item needs no wrapper and a sift follows no pointer.
 */
export class Heap<T> {
  size = 0;
  // The size is counted apart from the arrays, since an array that is popped empty frees its memory
  // and must allocate it again.
  #items: (T | undefined)[] = [undefined];
  #ranks = [Infinity];
  #sequences = [Infinity];

  /** @param onPlace Told each item's index whenever that changes, for `rerank` and `remove`. */
  constructor(private readonly onPlace?: (item: T, index: number) => void) {}

  get first(): T | undefined {
    return this.#items[0];
  }

  /** `Infinity` if it is empty. */
  get firstRank(): number {
    return this.size > 0 ? this.#ranks[0]! : Infinity;
  }

  itemAt(index: number): T {
    return this.#items[index]!;
  }

  rankAt(index: number): number {
    return this.#ranks[index]!;
  }

  /** In no particular order. */
  list(): T[] {
    return this.#items.slice(0, this.size) as T[];
  }

  add(item: T, rank: number, sequence: number): void {
    this.#sift(this.size++, item, rank, sequence);
  }

  rerank(index: number, rank: number, sequence: number): void {
    this.#sift(index, this.#items[index]!, rank, sequence);
  }

  /** Takes out the item at `index`: by default, the first. */
  remove(index = 0): T {
    const items = this.#items;
    const removed = items[index]!;
    const last = --this.size;
    if (index < last) this.#sift(index, items[last]!, this.#ranks[last]!, this.#sequences[last]!);
    items[last] = undefined;
    if (items.length > KEPT_SLOTS && last < items.length / 4) this.#shrink(items.length >> 1);
    return removed;
  }

  /** Finds the place for an item, starting from the free slot at `from`. */
  #sift(from: number, item: T, rank: number, sequence: number): void {
    let index = from;
    while (index > 0 && !this.#precedes((index - 1) >> 1, rank, sequence))
      index = this.#move((index - 1) >> 1, index);
    for (let child = index * 2 + 1; child < this.size; child = index * 2 + 1) {
      const hasRight = child + 1 < this.size;
      if (hasRight && this.#precedes(child + 1, this.#ranks[child]!, this.#sequences[child]!))
        child++;
      if (!this.#precedes(child, rank, sequence)) break;
      index = this.#move(child, index);
    }
    this.#put(index, item, rank, sequence);
  }

  #precedes(index: number, rank: number, sequence: number): boolean {
    const own = this.#ranks[index]!;
    return own === rank ? this.#sequences[index]! < sequence : own < rank;
  }

  /** Returns the slot that is now free. */
  #move(from: number, to: number): number {
    this.#put(to, this.#items[from]!, this.#ranks[from]!, this.#sequences[from]!);
    return from;
  }

  #put(index: number, item: T, rank: number, sequence: number): void {
    this.#items[index] = item;
    this.#ranks[index] = rank;
    this.#sequences[index] = sequence;
    this.onPlace?.(item, index);
  }

  #shrink(length: number): void {
    this.#items = this.#items.slice(0, length);
    this.#ranks = this.#ranks.slice(0, length);
    this.#sequences = this.#sequences.slice(0, length);
  }
}
