/** An item that holds its own links, and so can be in one list at a time. */
export interface Linked<T> {
  older: T | undefined;
  newer: T | undefined;
}

/** Items in the order added. Where they come and go quickly it beats a `Set`, which rehashes. */
export class LinkedList<T extends Linked<T>> implements Iterable<T> {
  size = 0;
  #newest: T | undefined = undefined;

  add(item: T): void {
    if (this.#newest) (item.older = this.#newest).newer = item;
    this.#newest = item;
    this.size++;
  }

  remove(item: T): void {
    const { older, newer } = item;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    item.older = item.newer = undefined;
    this.size--;
  }

  /** Oldest first, over a copy, so items may be removed meanwhile. */
  [Symbol.iterator](): Iterator<T> {
    const items = [];
    for (let item = this.#newest; item; item = item.older) items.push(item);
    return items.reverse().values();
  }
}
