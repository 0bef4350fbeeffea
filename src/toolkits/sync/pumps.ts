import { messageOf } from '../../core/describe';
import {
  aFunction,
  aLimit,
  checkOptions,
  checkValue,
  secret,
  type Rules,
} from '../../core/options';
import { isThenable } from '../../core/promises';
import {
  abortRules,
  waitRules,
  type AbortOptions,
  type WaitOptions,
} from '../../core/collections/waiters';
import { Turns } from './turns';

/** What a pump does with errors, and how much it holds. */
export interface PumpOptions {
  /** Gets each error. The pump waits for a promise that it returns. By default an error becomes a process warning. */
  onError?: (error: unknown) => unknown;
  /** Messages that may wait: a whole number from 1, or `Infinity`. Default 1,000,000. */
  capacity?: number;
}

const rules: Rules<PumpOptions> = { onError: aFunction, capacity: aLimit };

/**
 * Gives messages to a callback one at a time, in the order of `post`.
 *
 * @example
 * const log = new MessagePump<string>((line) => appendFile('app.log', line));
 * log.post('started\n');
 * await log.drain();
 */
export class MessagePump<T> {
  readonly #callback: (message: T) => unknown;
  readonly #onError: (error: unknown) => unknown;
  /** The last call of `onError`. It is kept here since an override of `handleError` may drop it. */
  #onErrorCall: Promise<void> | undefined;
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
    const promised = isThenable<T>(message) ? settlementOf(message) : undefined;
    this._turns.post(async () => {
      try {
        await this.#callback(promised ? (await promised)() : (message as T));
      } catch (error) {
        await this._turns.awaitUnlessDeadlocked(() => this.#report(error));
      }
    });
  }

  /** Resolves once the pump is empty, of later posts too. Awaited in the callback, it rejects with `DEADLOCK`. */
  async drain(options?: AbortOptions): Promise<void> {
    checkOptions('MessagePump.drain', options, abortRules);
    options?.signal?.throwIfAborted();
    await this._turns.drain(options);
  }

  /** Gets what the callback throws, and what a promised message rejects with. Calls `onError`. */
  protected handleError(error: unknown): void {
    this.#onErrorCall = callOrWarn(() => this.#onError(error));
  }

  async #report(error: unknown): Promise<void> {
    await callOrWarn(() => this.handleError(error));
    await this.#onErrorCall;
  }
}

/**
 * Runs functions one at a time, in the order of `post` and `send`.
 *
 * @example
 * const device = new DelegatePump();
 * const reading = await device.send(() => port.request('TEMP?'));
 */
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
    return await this._turns.send(work, options);
  }
}

// The work is checked when its turn comes, since a promise of a function cannot be checked earlier.
function call(work: () => unknown): unknown {
  checkValue('DelegatePump.post', 'work', work, secret(aFunction));
  return work();
}

/**
 * Catches a rejection at once, so that one long before the message's turn does not count as
 * unhandled.
 */
function settlementOf<T>(message: PromiseLike<T>): Promise<() => T> {
  return Promise.resolve(message).then(
    (value) => () => value,
    (error: unknown) => () => {
      throw error;
    },
  );
}

async function callOrWarn(handler: () => unknown): Promise<void> {
  try {
    await handler();
  } catch (error) {
    warn(error);
  }
}

function warn(error: unknown): void {
  process.emitWarning(`A pump went on after an error: ${messageOf(error)}`, {
    type: 'PulseBusWarning',
    detail: (error as Partial<Error> | null | undefined)?.stack,
  });
}
