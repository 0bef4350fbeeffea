import type { SendOptions } from '../../pulse/flow-context';
import type { Pulse } from '../../pulse/pulse';
import { currentBaggage } from '../delivery/async-context';
import { enclosingAttempt } from '../delivery/attempt-storage';
import type { Attempt, AttemptHost } from '../delivery/attempt';
import { NO_BAGGAGE } from '../delivery/baggage';
import { SendCall, type Method } from '../delivery/send-call';
import type { Observers } from '../reporting/observers';
import type { Acceptor } from './acceptor';
import { globalInterceptors } from './interceptors';
import type { SendInterceptor, SendPort, SendResult } from './interceptors';
import type { Refusals } from './refusals';
import type { Sender } from './sender';

/** Who makes a call: a known attempt, no attempt (`null`), or the one that the async context shows (`undefined`). */
export type Caller = Attempt | null | undefined;

export interface IntakeParts {
  readonly host: AttemptHost;
  readonly asyncContext: boolean;
  readonly observers: Observers;
  readonly sender: Sender;
  readonly acceptor: Acceptor;
  readonly refusals: Refusals;
  readonly port: SendPort;
}

/** Where every call comes in: finds out whose it is, and takes it through the interceptors. */
export class Intake {
  #interceptors: readonly SendInterceptor[] = [];

  constructor(private readonly parts: IntakeParts) {}

  /** The latest runs first. Gives the function that removes it. */
  intercept(interceptor: SendInterceptor): () => void {
    this.#interceptors = [interceptor, ...this.#interceptors];
    return () => (this.#interceptors = this.#interceptors.filter((one) => one !== interceptor));
  }

  send(pulse: Pulse, options: SendOptions | undefined, caller: Caller): Promise<void> {
    return this.request('send', pulse, options, caller) as Promise<void>;
  }

  request(
    method: Exclude<Method, 'trySend'>,
    pulse: Pulse,
    options: SendOptions | undefined,
    caller: Caller,
  ): Promise<unknown> {
    let call: SendCall | undefined;
    try {
      call = new SendCall(method, pulse, options, this.senderOf(caller), caller);
      return this.#isPlain() ? this.parts.sender.send(call) : this.#requestIntercepted(call);
    } catch (error) {
      return this.parts.refusals.reject(call, error);
    }
  }

  trySend(pulse: Pulse, options: SendOptions | undefined, caller: Caller): boolean {
    const call = new SendCall('trySend', pulse, options, this.senderOf(caller), caller);
    return this.#isPlain() ? this.parts.sender.trySend(call) : (this.#run(call).result as boolean);
  }

  /** Takes a pulse given straight to the channel's `tryWrite`, which no interceptor can hold back. */
  takeWritten(pulse: Pulse): void {
    const call = new SendCall('send', pulse, undefined, this.senderOf(undefined));
    this.#announce(call);
    this.parts.acceptor.acceptWritten(call);
  }

  /** The running attempt of this bus that a call belongs to, if any. */
  senderOf(caller: Caller): Attempt | undefined {
    if (caller && !caller.ended) return caller;
    if (caller === null || !this.parts.asyncContext) return undefined;
    const attempt = enclosingAttempt();
    return attempt && !attempt.ended && attempt.runner.host === this.parts.host
      ? attempt
      : undefined;
  }

  #isPlain(): boolean {
    return !this.#isIntercepted() && this.parts.observers.sending.length === 0;
  }

  #isIntercepted(): boolean {
    return globalInterceptors.length + this.#interceptors.length > 0;
  }

  #requestIntercepted(call: SendCall): Promise<unknown> {
    const { result, direct } = this.#run(call);
    const promise = result as Promise<unknown>;
    // The bus's own promise needs no watching, and most interceptors only pass it on.
    return result === direct ? promise : this.parts.refusals.watch(call, promise);
  }

  /** `direct` is what the bus itself gave, if the call got that far at once. */
  #run(call: SendCall): { result: SendResult; direct: SendResult | undefined } {
    const { sender, port } = this.parts;
    const interceptors = globalInterceptors.concat(this.#interceptors);
    let direct: SendResult | undefined;
    const from = (index: number): SendResult => {
      const interceptor = interceptors[index];
      if (interceptor) return interceptor(call, () => from(index + 1), port);
      return (direct = call.method === 'trySend' ? sender.trySend(call) : sender.send(call));
    };
    this.#announce(call);
    return { result: from(0), direct };
  }

  #announce(call: SendCall): void {
    // A flow's send has inherited its baggage already, and only interceptors have use for any.
    const baggage = call.sender || !this.#isIntercepted() ? NO_BAGGAGE : currentBaggage();
    if (baggage !== NO_BAGGAGE) call.envelope.set({ baggage });
    for (const observer of this.parts.observers.sending) observer.sending(call);
  }
}
