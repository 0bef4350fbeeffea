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
  #items: T[] = [];
  #hasGrown = false;

  get size(): number {
    return this.#items.length;
  }

  peek(): T | undefined {
    return this.#items.length === 0 ? undefined : this.#items[0];
  }

  /** Adds `item`, or moves it after its rank or sequence changed. */
  place(item: T): void {
    if (item.heapIndex < 0) {
      item.heapIndex = this.#items.push(item) - 1;
      if (item.heapIndex >= KEPT_SLOTS) this.#hasGrown = true;
    }
    if (this.#items.length > 1) this.#sift(item, item.heapIndex);
  }

  remove(item: T): void {
    if (item.heapIndex < 0) return;
    const last = this.#items.pop()!;
    if (last !== item) this.#sift(last, item.heapIndex);
    item.heapIndex = -1;
    if (this.#hasGrown && this.#items.length === 0) {
      // Optimised `pop` keeps the array's memory.
      this.#items = [];
      this.#hasGrown = false;
    }
  }

  #sift(item: T, from: number): void {
    const items = this.#items;
    let index = from;
    while (index > 0 && precedes(item, items[(index - 1) >> 1]!)) {
      index = this.#move((index - 1) >> 1, index);
    }
    for (let child = index * 2 + 1; child < items.length; child = index * 2 + 1) {
      if (child + 1 < items.length && precedes(items[child + 1]!, items[child]!)) child++;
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
