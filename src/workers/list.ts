/** An item's place in a `List`. */
export interface Place<T> {
  readonly item: T;
  previous: Place<T> | undefined;
  next: Place<T> | undefined;
}

/**
 * Items in the order added, any of which can leave in O(1). A `Set` does the same, but its outgrown
 * tables keep items that pass through it alive into the old generation, at great cost in collection.
 */
export class List<T> implements Iterable<T> {
  #first: Place<T> | undefined;
  #last: Place<T> | undefined;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  push(item: T): Place<T> {
    const place: Place<T> = { item, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = place;
    else this.#first = place;
    this.#size++;
    return (this.#last = place);
  }

  remove(place: Place<T>): void {
    const { previous, next } = place;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    place.previous = place.next = undefined;
    this.#size--;
  }

  /** Iterates over a copy, so the list may change meanwhile. */
  [Symbol.iterator](): Iterator<T> {
    const items: T[] = [];
    for (let place = this.#first; place; place = place.next) items.push(place.item);
    return items.values();
  }
}
