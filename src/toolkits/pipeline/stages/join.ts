import { noop } from '../../../core/promises';
import { ItemQueue } from '../item-queue';
import type { Inlet, Part } from '../part';

/** Joins branches or sources. They take turns, so that a busy one cannot shut out the others. */
export class Join implements Part {
  readonly #next: Inlet;
  readonly #exits: ItemQueue[] = [];
  readonly #capacity: number;
  #turn = 0;

  /** @param capacity How many items may wait at each exit. */
  constructor(next: Inlet, capacity: number) {
    this.#capacity = capacity;
    this.#next = next;
  }

  get isEmpty(): boolean {
    return this.#exits.every((exit) => exit.size === 0);
  }

  /** Where one more branch or source ends. */
  addExit(): Inlet {
    const next = this.#next;
    const capacity = this.#capacity;
    const exit = new ItemQueue();
    this.#exits.push(exit);
    return {
      get hasRoom(): boolean {
        return exit.size < capacity;
      },
      get isFree(): boolean {
        return exit.size === 0 && next.isFree;
      },
      disposes: (isInput) => next.disposes(isInput),
      push: (item, ticket) => exit.add(item, ticket),
      // The owner of the join passes a flush on, once for all of the exits.
      wantsFlushes: false,
      flush: noop,
    };
  }

  move(): boolean {
    return this.#next.hasRoom && this.#passOn();
  }

  abandon(): void {
    while (this.#passOn());
  }

  #passOn(): boolean {
    for (let left = this.#exits.length; left > 0; left--) {
      const exit = this.#exits[this.#turn]!;
      this.#turn = (this.#turn + 1) % this.#exits.length;
      if (exit.size === 0) continue;
      this.#next.push(exit.shift(), exit.shiftTicket());
      return true;
    }
    return false;
  }
}
