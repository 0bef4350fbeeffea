import { AsyncLocalStorage } from 'node:async_hooks';
import { Conduit } from '../bus/contracts/conduit';
import { mergeHeaders } from '../bus/delivery/headers';
import { onAbort } from '../core/abort';
import { PulseBusError } from '../core/errors';
import { checkValue, rule } from '../core/options';
import { deferred } from '../core/promises';
import { checkSendOptions, type SendOptions } from '../pulse/flow-context';
import { giveId } from '../pulse/given-id';
import {
  aPulseType,
  checkPulse,
  isOrExtends,
  nameOf,
  Query,
  typeOf,
  type Pulse,
  type PulseType,
} from '../pulse/pulse';
import { deferredSends, isDeferrable } from '../features/transactions/defer-sends';

/** One call that a `RecordingConduit` took. `sendAll` counts as a `send` for each pulse. */
export interface RecordedCall {
  readonly method: 'send' | 'trySend' | 'sendAndWait' | 'ask';
  readonly pulse: Pulse;
  readonly options: SendOptions;
}

type AnswerOf<Q> = Q extends Query<infer Answer> ? Answer | PromiseLike<Answer> : never;

/** @internal What the running `runFlow` has seen sent, through any `RecordingConduit`. */
export const sentInRun = new AsyncLocalStorage<Pulse[]>();

const aQueryType = rule('a class that extends Query', (type) => isOrExtends(type, Query));

/**
 * A Conduit for tests: it checks each call as the bus does, records it, and delivers nothing.
 *
 * @example
 * const conduit = new RecordingConduit().answer(PriceOf, 4);
 * await new Checkout(conduit).buy('tea', 3);
 * expect(conduit.sentOf(OrderPlaced)).toStrictEqual([new OrderPlaced(12)]);
 */
export class RecordingConduit extends Conduit {
  #calls: RecordedCall[] = [];
  readonly #answers = new Map<PulseType, unknown>();

  /** Every call so far, oldest first. */
  get calls(): RecordedCall[] {
    return [...this.#calls];
  }

  /** Every pulse so far, oldest first, queries included. */
  get sent(): Pulse[] {
    return this.#calls.map(({ pulse }) => pulse);
  }

  /** The pulses so far of this class and its subclasses. */
  sentOf<P extends Pulse>(type: PulseType<P>): P[] {
    checkValue('sentOf', 'type', type, aPulseType);
    return this.sent.filter((pulse): pulse is P => pulse instanceof type);
  }

  /** Makes `ask` give `answer` for this class. A function is called with the query, and may throw. */
  answer<Q extends Query<unknown>>(
    type: PulseType<Q>,
    answer: NoInfer<AnswerOf<Q> | ((query: Q) => AnswerOf<Q>)>,
  ): this {
    checkValue('answer', 'type', type, aQueryType);
    this.#answers.set(type, answer);
    return this;
  }

  /** Forgets the calls, and keeps the answers. */
  clear(): void {
    this.#calls = [];
  }

  send(pulse: Pulse, options?: SendOptions): Promise<void> {
    return new Promise((resolve) => resolve(this.#record('send', pulse, options)));
  }

  trySend(pulse: Pulse, options?: SendOptions): boolean {
    this.#record('trySend', pulse, options);
    return true;
  }

  sendAndWait(pulse: Pulse, options?: SendOptions): Promise<void> {
    return new Promise((resolve) => resolve(this.#record('sendAndWait', pulse, options)));
  }

  async ask<Answer>(query: Query<Answer>, options?: SendOptions): Promise<Answer> {
    this.#record('ask', query, options);
    const type = typeOf(query);
    if (!this.#answers.has(type)) {
      throw new PulseBusError(
        'NO_ANSWER',
        `This RecordingConduit has no answer for ${nameOf(type)}. Give it one: conduit.answer(${type.name}, …).`,
      );
    }
    const canned = this.#answers.get(type);
    const { promise, resolve, reject } = deferred<Answer>();
    const unsubscribe = options?.signal && onAbort(options.signal, reject);
    try {
      const answer =
        typeof canned === 'function'
          ? (canned as (query: Pulse) => Answer)(query)
          : (canned as Answer);
      Promise.resolve(answer).then(resolve, reject);
      return await promise;
    } finally {
      unsubscribe?.();
    }
  }

  #record(method: RecordedCall['method'], pulse: Pulse, options: SendOptions = {}): void {
    checkPulse(method, pulse);
    checkSendOptions(method, options);
    const headers = options.headers && { headers: mergeHeaders(method, options.headers) };
    if (options.id !== undefined) giveId(pulse, options.id);
    const call = { method, pulse, options: { ...options, ...headers } };
    const sent = sentInRun.getStore();
    const send = (): void => void (this.#calls.push(call), sent?.push(pulse));
    const held = isDeferrable(method, options) ? deferredSends() : undefined;
    if (held) held.push({ send });
    else send();
  }
}
