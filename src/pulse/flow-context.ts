import type { Logger } from 'pino';
import { aDelay, aName, aSignal, rule, type Rules } from '../core/options';
import type { Pulse } from './pulse';

/** How one pulse is sent. */
export interface SendOptions {
  /** Cancels the call while it waits, and withdraws the pulse from the flows that had no room. */
  signal?: AbortSignal;
  /** Higher goes first: any finite number. Default 0. */
  priority?: number;
  /** Holds the pulse back this long: 0 to 2,147,483,647. */
  delayMs?: number;
  /** Names the chain that this pulse belongs to, such as a request's id. */
  correlationId?: string;
}

/** @internal */
export const sendRules: Rules<SendOptions> = {
  signal: aSignal,
  priority: rule('a finite number', Number.isFinite),
  delayMs: aDelay,
  correlationId: aName,
};

/** What a flow is given with each attempt. */
export interface FlowContext {
  /** Aborts when the attempt times out, or when `stop` reaches its deadline. */
  readonly signal: AbortSignal;
  /** Which attempt this is, from 1. */
  readonly attempt: number;
  /** The bus's logger, with the flow, the pulse and the correlation bound. */
  readonly logger: Logger;
  /** The `pulseId` of the pulse that began the chain, unless a sender gave one. */
  readonly correlationId: string;
  /** The `pulseId` of the pulse whose flow sent this one. */
  readonly causationId?: string;
  /** Sends a follow-up, as `Conduit.send` does. */
  readonly send: (pulse: Pulse, options?: SendOptions) => Promise<void>;
}
