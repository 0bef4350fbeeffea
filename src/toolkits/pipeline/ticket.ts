import type { StageFailedError } from './stage-failed-error';

type OnDone = (error: StageFailedError | undefined) => void;

/**
 * Counts what is left in the pipeline of one input, for `onItemDone`. A ticket travels with its
 * item. That of a discarded item is never released, so its input is never reported as done.
 */
export class Ticket {
  /** Why the first of its items was skipped, if any was. */
  error: StageFailedError | undefined = undefined;
  readonly #onDone: OnDone;
  #holders = 1;

  constructor(onDone: OnDone) {
    this.#onDone = onDone;
  }

  /** One ticket for a batch, which stands for those of its members. */
  static joining(members: Ticket[]): Ticket {
    return new Ticket((error) => {
      for (const member of members) {
        member.error ??= error;
        member.release();
      }
    });
  }

  /** For one more item that came of the same input. */
  share(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders === 0) this.#onDone(this.error);
  }
}
