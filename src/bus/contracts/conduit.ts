import { anIterable, iterateUntil } from '../../core/iterables';
import { checkValue, secret } from '../../core/options';
import { checkSendOptions, type SendOptions } from '../../pulse/flow-context';
import type { Pulse, Query } from '../../pulse/pulse';
import { isRefusalOrAbort, quietIf } from './refusal';

/**
 * Sends pulses. Inject it wherever something happens.
 *
 * @example
 * await conduit.send(new OrderPlaced(id), { priority: 1 });
 * const price = await conduit.ask(new GetPrice('tea'));
 */
export abstract class Conduit {
  /** Resolves when every flow that the pulse goes to has room for it. */
  abstract send(pulse: Pulse, options?: SendOptions): Promise<void>;

  /** Sends without waiting. False where `send` would wait, or be refused as full or closed. */
  abstract trySend(pulse: Pulse, options?: SendOptions): boolean;

  /** Resolves when the pulse's flows, and those of all the pulses that they sent, have ended. */
  abstract sendAndWait(pulse: Pulse, options?: SendOptions): Promise<void>;

  /** Gives the answer, or the error, of the one flow that names the query's class in `Flow.of`. */
  abstract ask<Answer>(query: Query<Answer>, options?: SendOptions): Promise<Answer>;

  /** Sends each pulse in turn, and reads no further ahead than the flows have room. */
  sendAll(pulses: Iterable<Pulse> | AsyncIterable<Pulse>, options?: SendOptions): Promise<void> {
    const isQuiet = isRefusalOrAbort(options?.signal);
    return quietIf(sendEach(this, pulses, options), isQuiet);
  }
}

async function sendEach(
  conduit: Conduit,
  pulses: Iterable<Pulse> | AsyncIterable<Pulse>,
  options: SendOptions | undefined,
): Promise<void> {
  checkValue('sendAll', 'pulses', pulses, secret(anIterable));
  checkSendOptions('sendAll', options);
  if (Symbol.asyncIterator in Object(pulses)) {
    const source = iterateUntil(pulses as AsyncIterable<Pulse>, options?.signal);
    for await (const pulse of source) await conduit.send(pulse, options);
  } else {
    for (const pulse of pulses as Iterable<Pulse>) await conduit.send(pulse, options);
  }
}
