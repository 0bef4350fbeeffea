import { callHook } from '../../core/promises';
import type { Engine } from './engine';
import type { RunOptions } from './options';
import type { Inlet } from './part';
import { Ticket } from './ticket';

/** Where items enter the pipeline. A feed puts them in here. */
export class Input {
  constructor(
    private readonly engine: Engine,
    readonly inlet: Inlet,
    private readonly onItemDone: RunOptions<never>['onItemDone'],
  ) {}

  get hasRoom(): boolean {
    return this.inlet.hasRoom;
  }

  /** An input for the same run that leads to `inlet`. */
  to(inlet: Inlet): Input {
    return new Input(this.engine, inlet, this.onItemDone);
  }

  admit(item: unknown): void {
    this.engine.disposer?.holdInput(item);
    this.inlet.push(item, this.onItemDone === undefined ? undefined : this.#ticketFor(item));
    this.engine.wake();
  }

  flush(): void {
    this.inlet.flush();
    this.engine.wake();
  }

  #ticketFor(item: unknown): Ticket {
    const { engine, onItemDone } = this;
    return new Ticket((skipped) =>
      callHook(
        () => (skipped ? onItemDone!(item as never, skipped) : onItemDone!(item as never)),
        (error) => engine.fail('onItemDone', item, error),
      ),
    );
  }
}
