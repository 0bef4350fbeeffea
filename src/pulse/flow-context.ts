import type { Logger } from 'pino';
import {
  aBoolean,
  aName,
  aSignal,
  checkOptions,
  invalidOption,
  numberBetween,
  rule,
  type Rules,
} from '../core/options';
import type { Pulse } from './pulse';

/** How one pulse is sent. */
export interface SendOptions {
  /** Cancels the call while it waits, and withdraws the pulse from the flows that had no room. */
  signal?: AbortSignal;
  /**
   * Keeps `signal` in force after the call. It then withdraws the pulse from each flow in memory that
   * has not begun it, and aborts `context.signal` where one has.
   */
  withdrawOnAbort?: boolean;
  /** Higher goes first: any finite number. Default 0. */
  priority?: number;
  /** Holds the pulse back this long: from 0 to ten years. */
  delayMs?: number;
  /** Names the chain that this pulse belongs to, such as a request's id. */
  correlationId?: string;
  /** An open PostgreSQL transaction: the pulse is sent if it commits. Needs `postgresTransport`. */
  transaction?: unknown;
}

/** No ten years are longer than this. */
const MAX_SEND_DELAY_MS = 3653 * 86_400_000;

/** @internal */
export const sendRules: Rules<SendOptions> = {
  signal: aSignal,
  priority: rule('a finite number', Number.isFinite),
  delayMs: numberBetween(0, MAX_SEND_DELAY_MS),
  correlationId: aName,
  withdrawOnAbort: aBoolean,
  // Its transport checks it, and does not print it: a client holds a password.
  transaction: rule('anything', () => true),
};

/** @internal Throws `INVALID_OPTION` for wrong options, and the reason of a signal that has aborted. */
export function checkSendOptions(method: string, options: SendOptions | undefined): void {
  checkOptions(method, options, sendRules);
  if (options?.withdrawOnAbort && !options.signal)
    throw invalidOption(method, '"withdrawOnAbort" needs a "signal".');
  if (options?.transaction !== undefined && (method === 'ask' || method === 'sendAndWait')) {
    const problem = 'it waits for flows, which would run only after the commit, so it takes no';
    throw invalidOption(method, `${problem} "transaction". Use send.`);
  }
  options?.signal?.throwIfAborted();
}

/** What a flow is given with each attempt. */
export interface FlowContext {
  /** Aborts when the attempt times out, its pulse is withdrawn, or `stop` reaches its deadline. */
  readonly signal: AbortSignal;
  /** Which attempt this is, from 1. */
  readonly attempt: number;
  /** The flow's name. */
  readonly flow?: string;
  /** How often the flow has thrown `RetryLater` for this pulse. */
  readonly postponed?: number;
  /** The bus's logger, with the flow, the pulse and the correlation bound. */
  readonly logger: Logger;
  /** The `pulseId` of the pulse that began the chain, unless a sender gave one. */
  readonly correlationId: string;
  /** The `pulseId` of the pulse whose flow sent this one. */
  readonly causationId?: string;
  /** For a `transactional` flow: the transaction that its writes and sends commit in. */
  readonly transaction?: unknown;
  /** Sends a follow-up, as `Conduit.send` does. */
  readonly send: (pulse: Pulse, options?: SendOptions) => Promise<void>;
}
