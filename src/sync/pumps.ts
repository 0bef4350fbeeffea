import { messageOf } from '../core/describe';
import { aFunction, aLimit, checkOptions, checkValue, type Rules } from '../core/options';
import { callHook, isThenable, noop } from '../core/promises';
import { abortRules, waitRules, type AbortOptions, type WaitOptions } from '../core/waiters';
import { Turns } from './turns';

/** What a pump does with errors, and how much it holds. */
export interface PumpOptions {
  /** Gets each error, and is not waited for. By default an error becomes a process warning. */
  onError?: (error: unknown) => unknown;
  /** Messages that may wait: a whole number from 1, or `Infinity`. Default 1,000,000. */
  capacity?: number;
}

const rules: Rules<PumpOptions> = { onError: aFunction, capacity: aLimit };

/** Gives messages to a callback one at a time, in the order of `post`. */
export class MessagePump<T> {
  readonly #callback: (message: T) => unknown;
  readonly #onError: (error: unknown) => unknown;
  /** @internal */
  protected readonly _turns: Turns;

  constructor(callback: (message: T) => unknown, options?: PumpOptions) {
    checkValue(new.target.name, 'callback', callback, aFunction);
    checkOptions(new.target.name, options, rules);
    this.#callback = callback;
    this.#onError = options?.onError ?? warn;
    this._turns = new Turns(options?.capacity ?? 1_000_000);
  }

  /** The messages that wait, and the one that is running. */
  get count(): number {
    return this._turns.count;
  }

  /** Queues a message. A promised one keeps its place in line. Throws `PUMP_FULL` at capacity. */
  post(message: T | PromiseLike<T>): void {
    const promised = isThenable<T>(message) ? Promise.resolve(message) : undefined;
    void this._turns.run(async () => {
      try {
        await this.#callback(promised ? await promised : (message as T));
      } catch (error) {
        callHook(() => this.handleError(error), warn);
      }
    });
    // It may reject long before its turn, when the error is reported.
    promised?.catch(noop);
  }

  /** Resolves once the pump is empty, of later posts too. Never await it inside the callback. */
  async drain(options?: AbortOptions): Promise<void> {
    checkOptions('MessagePump.drain', options, abortRules);
    options?.signal?.throwIfAborted();
    await this._turns.drain(options);
  }

  /** Gets what the callback throws, and what a promised message rejects with. Calls `onError`. */
  protected handleError(error: unknown): void {
    callHook(() => this.#onError(error), warn);
  }
}

/** Runs functions one at a time, in the order of `post` and `send`. */
export class DelegatePump extends MessagePump<() => unknown> {
  constructor(options?: PumpOptions) {
    super(call, options);
  }

  /**
   * Queues a function and gives its result or its error. The timeout (`TIMEOUT`) and the signal
   * cover the time in the queue: the function then never runs.
   */
  async send<Result>(work: () => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    checkValue('DelegatePump.send', 'work', work, aFunction);
    checkOptions('DelegatePump.send', options, waitRules);
    options?.signal?.throwIfAborted();
    return await this._turns.run(work, options);
  }
}

// Checked in its turn, since a promised function is not known before.
function call(work: () => unknown): unknown {
  checkValue('DelegatePump.post', 'work', work, aFunction);
  return work();
}

function warn(error: unknown): void {
  process.emitWarning(`A pump went on after an error: ${messageOf(error)}`, {
    type: 'PulseBusWarning',
    detail: (error as Partial<Error> | null | undefined)?.stack,
  });
}
