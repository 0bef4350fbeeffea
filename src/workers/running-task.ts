import type { Board } from './board';
import type { Link } from './link';
import type { TaskContext } from './task';

const LOOK = Symbol('look');
type WatchfulSignal = AbortSignal & { [LOOK](): boolean };

/** The prototype of a real signal, which Node's own functions accept, that looks at the board when read. */
const watchful: ThisType<WatchfulSignal> & object = {
  __proto__: AbortSignal.prototype,
  get aborted(): boolean {
    return this[LOOK]();
  },
  get reason(): unknown {
    return this[LOOK]()
      ? (Reflect.get(AbortSignal.prototype, 'reason', this) as unknown)
      : undefined;
  },
  throwIfAborted(): void {
    if (this[LOOK]()) throw this.reason;
  },
};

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

  #control(): AbortController {
    if (this.#controller) return this.#controller;
    this.#controller = new AbortController();
    const signal = Object.setPrototypeOf(this.#controller.signal, watchful) as WatchfulSignal;
    signal[LOOK] = () => this.#look();
    return this.#controller;
  }

  #look(): boolean {
    // The order to cancel, which has the reason and calls `abort`, was posted before the mark was made.
    while (!this.#isAborted && this.#board.isCancelled(this.ticket) && this.#link.poll(0));
    return this.#isAborted;
  }
}
