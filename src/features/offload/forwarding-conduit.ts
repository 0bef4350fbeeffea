import type { Logger } from 'pino';
import { Conduit } from '../../bus/contracts/conduit';
import { isRefusal, quietIf } from '../../bus/contracts/refusal';
import { PulseBusError } from '../../core/errors';
import { heapIsShort, heapRefusal } from '../../core/memory';
import { invalidOption } from '../../core/options';
import { checkSendOptions, type SendOptions } from '../../pulse/flow-context';
import { giveId } from '../../pulse/given-id';
import { checkPulse, isPulse, type Pulse, type Query } from '../../pulse/pulse';
import { toWire } from '../../pulse/wire';
import { deferredSends, isDeferrable, type DeferredSend } from '../transactions/defer-sends';
import { packValue } from '../../toolkits/workers/messages/packing';
import type { CallOptions, PoolPort } from '../../toolkits/workers/pool-port';
import { namingThePulse, unpackAnswer, type Answer } from './answer';
import type { ConduitCall } from './protocol';
import type { PulseClasses } from './pulse-classes';

type ConduitMethod = 'send' | 'trySend' | 'sendAll' | 'sendAndWait' | 'ask';

export interface ConduitParts {
  readonly pool: PoolPort;
  readonly classes: PulseClasses;
  readonly logger: Logger;
}

/** The pulse classes that the main thread is known to know. */
const checkedTypes = new Set<string>();

/** The Conduit of a thread. The main thread's Conduit does the work, and gives every answer. */
export class ForwardingConduit extends Conduit {
  readonly #parts: ConduitParts;
  readonly #ticket: () => number | undefined;

  /** `ticket` names the task that a send belongs to. */
  constructor(parts: ConduitParts, ticket: () => number | undefined) {
    super();
    this.#parts = parts;
    this.#ticket = ticket;
  }

  send(pulse: Pulse, options?: SendOptions): Promise<void> {
    return this.#call('send', [pulse], options) as Promise<void>;
  }

  trySend(pulse: Pulse, options?: SendOptions): boolean {
    const message = messageOf('trySend', [pulse], options);
    const held = isDeferrable('trySend', options) ? deferredSends() : undefined;
    if (held) return this.#hold(held, message, options);
    try {
      return this.#parts.pool.callSync(message, this.#ticket(), cancellationOf(options)) as boolean;
    } catch (error) {
      throw namingThePulse(error, message.pulses);
    }
  }

  /** An array crosses in one message. Anything else may be lazy or endless, so it crosses pulse by pulse. */
  override sendAll(
    pulses: Iterable<Pulse> | AsyncIterable<Pulse>,
    options?: SendOptions,
  ): Promise<void> {
    if (!Array.isArray(pulses) || !pulses.every(isPulse) || deferredSends())
      return super.sendAll(pulses, options);
    return this.#call('sendAll', pulses, options) as Promise<void>;
  }

  sendAndWait(pulse: Pulse, options?: SendOptions): Promise<void> {
    return this.#call('sendAndWait', [pulse], options) as Promise<void>;
  }

  ask<Result>(query: Query<Result>, options?: SendOptions): Promise<Result> {
    return this.#call('ask', [query], options) as Promise<Result>;
  }

  /** The main thread counts and logs a refusal, so one that nobody awaits must not end this thread. */
  #call(
    method: ConduitMethod,
    pulses: Pulse[],
    options: SendOptions | undefined,
  ): Promise<unknown> {
    let message: ConduitCall;
    try {
      message = messageOf(method, pulses, options);
    } catch (error) {
      return Promise.reject(error);
    }
    const signal = options?.signal;
    return quietIf(
      this.#forward(message, options),
      (error) => isRefusal(error) || (signal?.aborted === true && error === signal.reason),
    );
  }

  async #forward(message: ConduitCall, options: SendOptions | undefined): Promise<unknown> {
    const { pool, classes } = this.#parts;
    const held = message.method === 'send' ? deferredSends() : undefined;
    if (held) {
      if (this.#hold(held, message, options)) return undefined;
      throw new PulseBusError(
        'BUS_FULL',
        `deferSends holds ${held.length} pulses in a worker thread. ${heapRefusal()}`,
      );
    }
    let reply: unknown;
    try {
      reply = await pool.call(message, this.#ticket(), cancellationOf(options));
    } catch (error) {
      throw namingThePulse(error, message.pulses);
    }
    return message.method === 'ask' ? unpackAnswer(reply as Answer, classes.revive) : undefined;
  }

  /** Checks a send now, while its caller can still be told, and keeps it for `deferSends`. False if there is no room. */
  #hold(held: DeferredSend[], message: ConduitCall, options: SendOptions | undefined): boolean {
    const { pool, logger } = this.#parts;
    const { type, fields } = message.pulses[0]!;
    packValue(fields, type);
    if (!checkedTypes.has(type)) pool.callSync({ ...message, method: 'check' });
    checkedTypes.add(type);
    const report = (err: unknown): void =>
      logger.error({ err, pulseType: type }, 'A deferred send failed.');
    if (heapIsShort(held.length))
      return (report(new PulseBusError('BUS_FULL', heapRefusal())), false);

    const ticket = this.#ticket();
    // The call is over, so only a signal that outlasts it still counts.
    const cancellation = options?.withdrawOnAbort ? cancellationOf(options) : undefined;
    const onError = (error: unknown): void => {
      if (!isRefusal(error) && !cancellation?.signal?.aborted) report(error);
    };
    held.push({
      send: () =>
        pool.call({ ...message, method: 'sendHeld' }, ticket, cancellation).catch(onError),
    });
    return true;
  }
}

function messageOf(method: ConduitMethod, pulses: Pulse[], options: SendOptions = {}): ConduitCall {
  for (const pulse of pulses) checkPulse(method, pulse);
  checkSendOptions(method, options);
  if (options.transaction !== undefined) {
    const problem =
      'a worker flow cannot send in a "transaction", as its connection cannot leave the thread.';
    throw invalidOption(
      method,
      `${problem} Wrap the transaction in deferSends, or use an inline flow.`,
    );
  }
  // The sender sees the id on its own pulse, as it does on the main thread.
  if (options.id !== undefined) giveId(pulses[0]!, options.id);
  return {
    method,
    pulses: pulses.map(toWire),
    options: {
      ...options,
      headers: options.headers && { ...options.headers },
      signal: undefined,
    } as object,
  };
}

function cancellationOf(options: SendOptions | undefined): CallOptions {
  return { signal: options?.signal, signalLasts: options?.withdrawOnAbort };
}
