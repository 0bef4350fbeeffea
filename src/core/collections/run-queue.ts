/** An item that holds its own link, and so can be in one run queue at a time. */
export interface Runnable<T> {
  nextToRun: T | undefined;
}

/** Items that wait for a turn, in order and each at most once. It allocates nothing. */
export class RunQueue<T extends Runnable<T>> {
  #first: T | undefined = undefined;
  #last: T | undefined = undefined;

  /** Has no effect on an item that is already waiting. */
  add(item: T): void {
    if (item.nextToRun !== undefined || item === this.#last) return;
    if (this.#last === undefined) this.#first = item;
    else this.#last.nextToRun = item;
    this.#last = item;
  }

  shift(): T | undefined {
    const item = this.#first;
    if (item === undefined) return undefined;
    this.#first = item.nextToRun;
    item.nextToRun = undefined;
    if (item === this.#last) this.#last = undefined;
    return item;
  }
}
