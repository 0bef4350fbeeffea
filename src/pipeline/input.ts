import { callHook } from '../core/promises';
import type { Engine } from './engine';
import type { Inlet } from './part';
import { Ticket } from './ticket';

/** How a feed puts inputs into the first step. */
export class Input {
  constructor(
    private readonly engine: Engine,
    private readonly inlet: Inlet,
    private readonly onItemDone: ((input: never) => unknown) | undefined,
  ) {}

  get hasRoom(): boolean {
    return this.inlet.hasRoom;
  }

  admit(input: unknown): void {
    this.inlet.push(input, this.onItemDone === undefined ? undefined : this.#ticketFor(input));
    this.engine.wake();
  }

  flush(): void {
    this.inlet.flush();
    this.engine.wake();
  }

  #ticketFor(input: unknown): Ticket {
    const { engine, onItemDone } = this;
    return new Ticket(() =>
      callHook(
        () => onItemDone!(input as never),
        (error) => engine.fail('onItemDone', input, error),
      ),
    );
  }
}
