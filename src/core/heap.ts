/** An item that knows its place in a heap (-1 when out of it), so it can be moved or removed. */
export interface HeapItem {
  heapIndex: number;
  /** Lower comes first. */
  rank: number;
  /** Breaks ties in rank: lower comes first. */
  sequence: number;
}

const KEPT_SLOTS = 1024;

/** A binary min-heap. */
export class Heap<T extends HeapItem> {
  size = 0;
  // Not pushed and popped: an array that empties gives up its memory, and allocates it again.
  #items: (T | undefined)[] = [undefined];

  peek(): T | undefined {
    return this.#items[0];
  }

  /** Adds `item`, or moves it after its rank or sequence changed. */
  place(item: T): void {
    if (item.heapIndex < 0) this.#items[(item.heapIndex = this.size++)] = item;
    if (this.size > 1) this.#sift(item, item.heapIndex);
  }

  remove(item: T): void {
    if (item.heapIndex < 0) return;
    const last = this.#items[--this.size]!;
    this.#items[this.size] = undefined;
    if (last !== item) this.#sift(last, item.heapIndex);
    item.heapIndex = -1;
    if (this.size === 0 && this.#items.length > KEPT_SLOTS) this.#items = [undefined];
  }

  #sift(item: T, from: number): void {
    const items = this.#items;
    let index = from;
    while (index > 0 && precedes(item, items[(index - 1) >> 1]!)) {
      index = this.#move((index - 1) >> 1, index);
    }
    for (let child = index * 2 + 1; child < this.size; child = index * 2 + 1) {
      if (child + 1 < this.size && precedes(items[child + 1]!, items[child]!)) child++;
      if (!precedes(items[child]!, item)) break;
      index = this.#move(child, index);
    }
    items[index] = item;
    item.heapIndex = index;
  }

  /** Returns the slot that is now free. */
  #move(from: number, to: number): number {
    const item = this.#items[from]!;
    this.#items[to] = item;
    item.heapIndex = to;
    return from;
  }
}

function precedes(a: HeapItem, b: HeapItem): boolean {
  return a.rank === b.rank ? a.sequence < b.sequence : a.rank < b.rank;
}
