import { heapIsShort, heapRefusal } from './memory';

/** Watches a collection that has no limit, and warns once if it grows while the heap is short. */
export class GrowthWarning {
  readonly #describe: (held: number) => string;
  #hasWarned = false;

  /** @param describe Gives the sentences that say what has grown, and how to bound it. */
  constructor(describe: (held: number) => string) {
    this.#describe = describe;
  }

  /** Call it each time that the collection grows by one. */
  check(held: number): void {
    // The collection grows by one at a time, so it is enough to look at the heap at some sizes
    // only.
    if (held % 16 !== 0 || this.#hasWarned || !heapIsShort(held)) return;
    this.#hasWarned = true;
    process.emitWarning(`${this.#describe(held)} ${heapRefusal()}`, 'PulseBusWarning');
  }
}
