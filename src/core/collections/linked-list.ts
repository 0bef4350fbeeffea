/** An item that holds its own links, and so can be in one list at a time. Out of a list it has none. */
export interface Linked<T> {
  older: T | undefined;
  newer: T | undefined;
}

/** Items in the order added. Where they come and go quickly it beats a `Set`, which rehashes. */
export class LinkedList<T extends Linked<T>> implements Iterable<T> {
  size = 0;
  /** The oldest item. The links form a ring, so the newest item is the one before it. */
  oldest: T | undefined = undefined;

  add(item: T): void {
    const { oldest } = this;
    this.size++;
    if (oldest === undefined) {
      this.oldest = item.older = item.newer = item;
      return;
    }
    item.older = oldest.older;
    item.newer = oldest;
    oldest.older = item.older!.newer = item;
  }

  /** `item` must be in the list. */
  remove(item: T): void {
    if (--this.size === 0) {
      this.oldest = undefined;
    } else {
      item.older!.newer = item.newer;
      item.newer!.older = item.older;
      if (this.oldest === item) this.oldest = item.newer;
    }
    item.older = item.newer = undefined;
  }

  /** Oldest first, over a copy, so items may be removed meanwhile. */
  [Symbol.iterator](): Iterator<T> {
    const items: T[] = [];
    for (let item = this.oldest; items.length < this.size; item = item!.newer) items.push(item!);
    return items.values();
  }
}
