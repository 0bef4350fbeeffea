import type { Board } from './board';
import type { TaskContext } from './task';
import type { Link } from './link';

/** The context of one task. */
export class RunningTask implements TaskContext {
  readonly #board: Board;
  readonly #link: Link;
  #controller: AbortController | undefined;
  #isAborted = false;

  constructor(
    readonly ticket: number,
    board: Board,
    link: Link,
  ) {
    this.#board = board;
    this.#link = link;
  }

  get signal(): AbortSignal {
    return this.#control().signal;
  }

  abort(reason: unknown): void {
    this.#isAborted = true;
    this.#control().abort(reason);
  }

  /** A real signal, which Node's own functions accept, that looks at the board whenever it is read. */
  #control(): AbortController {
    if (this.#controller) return this.#controller;
    const { signal } = (this.#controller = new AbortController());
    const reason = (): unknown =>
      this.#look() ? Reflect.get(AbortSignal.prototype, 'reason', signal) : undefined;
    Object.defineProperties(signal, {
      aborted: { get: () => this.#look() },
      reason: { get: reason },
      throwIfAborted: {
        value: () => {
          if (this.#look()) throw reason();
        },
      },
    });
    return this.#controller;
  }

  #look(): boolean {
    // The order to cancel, which has the reason and calls `abort`, was posted before the mark was made.
    while (!this.#isAborted && this.#board.isCancelled(this.ticket) && this.#link.poll(0));
    return this.#isAborted;
  }
}
