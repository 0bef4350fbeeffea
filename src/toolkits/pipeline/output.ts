import type { Engine } from './engine';
import type { Inlet, Part } from './part';
import type { Ticket } from './ticket';

/** Where items leave the pipeline. */
export class Output implements Inlet, Part {
  readonly wantsFlushes = false;
  readonly #engine: Engine;
  readonly #take: ((output: unknown) => void) | undefined;
  readonly #isWanted: (() => boolean) | undefined;
  /** An output that the consumer may still be using. It is held until the next is wanted. */
  #inUse: unknown;

  /** Without `take` outputs are dropped, and without `isWanted` there is always room. */
  constructor(engine: Engine, take?: (output: unknown) => void, isWanted?: () => boolean) {
    this.#engine = engine;
    this.#take = take;
    this.#isWanted = isWanted;
  }

  get hasRoom(): boolean {
    return this.#isWanted?.() ?? true;
  }

  get isFree(): boolean {
    return this.hasRoom;
  }

  get isEmpty(): boolean {
    return this.#inUse === undefined;
  }

  disposes(): boolean {
    return false;
  }

  push(item: unknown, ticket: Ticket | undefined): void {
    const { disposer, stopped } = this.#engine;
    if (stopped) {
      disposer?.markIfInTransit(item);
      return void disposer?.release('output', item, false);
    }
    this.#take?.(item);
    if (disposer !== undefined) {
      disposer.setInTransit(item, false);
      this.#releaseLast();
      if (!this.hasRoom && disposer.involvesDisposable(item)) this.#inUse = item;
      else void disposer.release('output', item, false);
    }
    ticket?.release();
  }

  flush(): void {}

  move(): boolean {
    return this.hasRoom && this.#releaseLast();
  }

  abandon(): void {
    this.move();
  }

  #releaseLast(): boolean {
    const item = this.#inUse;
    if (item === undefined) return false;
    this.#inUse = undefined;
    void this.#engine.disposer?.release('output', item, false);
    return true;
  }
}
