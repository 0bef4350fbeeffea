import type { Logger } from 'pino';
import {
  aBoolean,
  aName,
  aSignal,
  checkOptions,
  invalidOption,
  numberBetween,
  rule,
  secret,
  type Rule,
  type Rules,
} from '../core/options';
import type { Pulse } from './pulse';

/** Strings that travel with a pulse and its follow-ups. */
export type PulseHeaders = Readonly<Record<string, string>>;

/** Headers as a sender gives them. One that is `undefined` is not given. */
export type GivenHeaders = Readonly<Record<string, string | undefined>>;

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
  /** An open transaction: the pulse is sent if it commits. Needs PostgreSQL, SQLite or `memoryTransport`. */
  transaction?: unknown;
  /**
   * Sets the `pulseId`: up to 256 characters. A durable flow takes one pulse of that type and id
   * within its transport's `duplicateWindowMs`.
   */
  id?: string;
  /** Text by which the pulse can be found: up to 256 characters. Follow-ups do not inherit it. */
  tag?: string;
  /** They reach `context.headers`, and every follow-up. Names and values may have 8,192 characters in all. */
  headers?: GivenHeaders;
}

/** @internal No ten years are longer than this. */
export const MAX_SEND_DELAY_MS = 3653 * 86_400_000;

const MAX_LABEL_LENGTH = 256;

const aLabel = rule(
  `a string of 1 to ${MAX_LABEL_LENGTH} characters`,
  (value) => aName.accepts(value) && (value as string).length <= MAX_LABEL_LENGTH,
);

/** @internal A `Map`, a promise or the `Headers` of fetch has no fields, and must not pass as empty. */
export const someHeaders: Rule = secret(
  rule(
    'a plain object whose values are strings',
    (value) =>
      Object.prototype.toString.call(value) === '[object Object]' &&
      Object.values(value as object).every((one) => one === undefined || typeof one === 'string'),
  ),
);

/** @internal */
export const sendRules: Rules<SendOptions> = {
  signal: aSignal,
  priority: rule('a finite number', Number.isFinite),
  delayMs: numberBetween(0, MAX_SEND_DELAY_MS),
  correlationId: aName,
  withdrawOnAbort: aBoolean,
  // Its transport checks it, and does not print it: a client holds a password.
  transaction: rule('anything', () => true),
  id: aLabel,
  tag: aLabel,
  headers: someHeaders,
};

const rulesByName = new Map<string, Rule>(Object.entries(sendRules));

/** @internal Throws `INVALID_OPTION` for wrong options, and the reason of a signal that has aborted. */
export function checkSendOptions(method: string, options: SendOptions | undefined): void {
  if (!isPlainlyValid(options)) checkOptions(method, options, sendRules);
  if (options?.id !== undefined && method === 'sendAll')
    throw invalidOption(method, 'an "id" names one pulse. Call send for each.');
  if (options?.withdrawOnAbort && !options.signal)
    throw invalidOption(method, '"withdrawOnAbort" needs a "signal".');
  if (options?.transaction !== undefined && (method === 'ask' || method === 'sendAndWait')) {
    const problem = 'it waits for flows, which would run only after the commit, so it takes no';
    throw invalidOption(method, `${problem} "transaction". Use send.`);
  }
  options?.signal?.throwIfAborted();
}

/** Looks only at the options that are given, so that a send pays nothing for the others. */
function isPlainlyValid(options: SendOptions | undefined): boolean {
  if (!options || Object.getPrototypeOf(options) !== Object.prototype) return false;
  for (const name in options)
    if (!rulesByName.get(name)?.accepts(options[name as keyof SendOptions])) return false;
  return true;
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
  /** The pulse's headers. A batch has those that all its pulses share. A bus always gives them. */
  readonly headers?: PulseHeaders;
  /** For a `transactional` flow: the transaction that its writes and sends commit in. */
  readonly transaction?: unknown;
  /** Sends a follow-up, as `Conduit.send` does. */
  readonly send: (pulse: Pulse, options?: SendOptions) => Promise<void>;
}
