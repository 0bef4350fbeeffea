import { Conduit } from '../bus/contracts/conduit';
import { DeliveryFailedError } from '../bus/contracts/dead-letter';
import { hasCode } from '../core/errors';
import { checkOptions } from '../core/options';
import { sendRules, type SendOptions } from '../pulse/flow-context';
import { checkPulse, isPulse, type Pulse, type Query } from '../pulse/pulse';
import { toWire } from '../pulse/wire';
import type { PoolPort } from '../workers/pool-port';
import { unpackAnswer, type Answer } from './answer';
import type { ConduitCall } from './protocol';
import type { PulseClasses } from './pulse-classes';

/** The Conduit of a thread. The main thread's Conduit does the work, and gives every answer. */
export class ForwardingConduit extends Conduit {
  readonly #pool: PoolPort;
  readonly #classes: PulseClasses;
  readonly #ticket: () => number | undefined;

  /** `ticket` names the task that a send belongs to. */
  constructor(pool: PoolPort, classes: PulseClasses, ticket: () => number | undefined) {
    super();
    this.#pool = pool;
    this.#classes = classes;
    this.#ticket = ticket;
  }

  async send(pulse: Pulse, options?: SendOptions): Promise<void> {
    await this.#call('send', [pulse], options);
  }

  trySend(pulse: Pulse, options?: SendOptions): boolean {
    const message = messageOf('trySend', [pulse], options);
    options?.signal?.throwIfAborted();
    return this.#pool.callSync(message, this.#ticket()) as boolean;
  }

  /** An array crosses in one message. Anything else may be lazy or endless, so it crosses pulse by pulse. */
  override async sendAll(
    pulses: Iterable<Pulse> | AsyncIterable<Pulse>,
    options?: SendOptions,
  ): Promise<void> {
    if (Array.isArray(pulses) && pulses.every(isPulse))
      await this.#call('sendAll', pulses, options);
    else await super.sendAll(pulses, options);
  }

  async sendAndWait(pulse: Pulse, options?: SendOptions): Promise<void> {
    try {
      await this.#call('sendAndWait', [pulse], options);
    } catch (error) {
      if (hasCode(error, 'DELIVERY_FAILED')) {
        Object.setPrototypeOf(error, DeliveryFailedError.prototype);
      }
      throw error;
    }
  }

  async ask<Result>(query: Query<Result>, options?: SendOptions): Promise<Result> {
    const answer = (await this.#call('ask', [query], options)) as Answer;
    return unpackAnswer(answer, this.#classes.revive) as Result;
  }

  #call(method: ConduitCall['method'], pulses: Pulse[], options?: SendOptions): Promise<unknown> {
    return this.#pool.call(messageOf(method, pulses, options), this.#ticket(), options?.signal);
  }
}

function messageOf(
  method: ConduitCall['method'],
  pulses: Pulse[],
  options: SendOptions = {},
): ConduitCall {
  for (const pulse of pulses) checkPulse(method, pulse);
  checkOptions(method, options, sendRules);
  return {
    method,
    pulses: pulses.map(toWire),
    options: { ...options, signal: undefined } as object,
  };
}
