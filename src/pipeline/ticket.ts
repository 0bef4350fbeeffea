/**
 * Counts what is left in the pipeline of one input, for `onItemDone`. A ticket travels with its
 * item. That of a discarded item is never released, so its input is never reported as done.
 */
export class Ticket {
  readonly #onDone: () => void;
  #holders = 1;

  constructor(onDone: () => void) {
    this.#onDone = onDone;
  }

  /** One ticket for a batch, which stands for those of its members. */
  static joining(members: Ticket[]): Ticket {
    return new Ticket(() => members.forEach((member) => member.release()));
  }

  /** For one more item that came of the same input. */
  share(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.#onDone();
  }
}
