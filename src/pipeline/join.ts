import { noop } from '../core/promises';
import { ItemQueue } from './item-queue';
import { DEFAULT_CAPACITY } from './options';
import type { Inlet, Part } from './part';

/** Joins branches again. They take turns, so that a busy one cannot shut out the others. */
export class Join implements Part {
  readonly #next: Inlet;
  readonly #exits: ItemQueue[] = [];
  #turn = 0;

  constructor(next: Inlet) {
    this.#next = next;
  }

  get isEmpty(): boolean {
    return this.#exits.every((exit) => exit.size === 0);
  }

  /** Where one more branch ends. */
  addExit(): Inlet {
    const next = this.#next;
    const exit = new ItemQueue();
    this.#exits.push(exit);
    return {
      get hasRoom(): boolean {
        return exit.size < DEFAULT_CAPACITY;
      },
      get isFree(): boolean {
        return exit.size === 0 && next.isFree;
      },
      disposes: next.disposes,
      push: (item, ticket) => exit.add(item, ticket),
      // The junction passes a flush on, once for all of its branches.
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
