/** Items in the order that `compare` gives, which must tell any two apart and not change while one is in. */
export class SortedList<T> {
  readonly items: T[] = [];

  constructor(private readonly compare: (a: T, b: T) => number) {}

  add(item: T): void {
    this.items.splice(this.#placeOf(item), 0, item);
  }

  delete(item: T): void {
    const place = this.#placeOf(item);
    if (this.items[place] === item) this.items.splice(place, 1);
  }

  #placeOf(item: T): number {
    let [low, high] = [0, this.items.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.compare(this.items[middle]!, item) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
