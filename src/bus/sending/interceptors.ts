import type { Transport } from '../contracts/transport';
import type { Envelope } from '../delivery/envelope';
import type { SendCall } from '../delivery/send-call';
import type { HeldSends } from './held-sends';

/** A boolean for `trySend`, and a promise for any other method. */
export type SendResult = Promise<unknown> | boolean;

/** What an interceptor may do to the bus of a call that it puts off. */
export interface SendPort {
  readonly held: Pick<HeldSends, 'hold' | 'await' | 'release'>;
  /** Those of the bus's transport, once a send can join one. */
  transactions(): Transport['transactions'];
  /** Throws what the call would be refused for, were it to be held now and sent later. */
  checkCanHold(call: SendCall): void;
  /** For a pulse that was refused too late for its sender to be told. */
  deadLetter(envelope: Envelope, error: unknown): void;
}

/** Runs round every call, `context.send` included. It may call `next` later, or never. Both may throw. */
export type SendInterceptor = (call: SendCall, next: () => SendResult, bus: SendPort) => SendResult;

/** Those that serve every bus of the thread. They run before a bus's own, in this order. */
export const globalInterceptors: SendInterceptor[] = [];
