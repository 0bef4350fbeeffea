import type { Engine } from './engine';
import type { Inlet } from './part';
import type { Ticket } from './ticket';

/** Where items leave the pipeline. */
export class Output implements Inlet {
  readonly disposes = false;
  readonly wantsFlushes = false;
  readonly #engine: Engine;
  readonly #take: ((output: unknown) => void) | undefined;
  readonly #isWanted: (() => boolean) | undefined;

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

  push(item: unknown, ticket: Ticket | undefined): void {
    void this.#engine.disposer?.release('output', item, false);
    if (this.#engine.stopped) return;
    this.#take?.(item);
    ticket?.release();
  }

  flush(): void {}
}
