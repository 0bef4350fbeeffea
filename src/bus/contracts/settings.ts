import type { Logger } from 'pino';
import {
  aBoolean,
  aFunction,
  aLimit,
  arrayOf,
  aTimeout,
  integerFrom,
  MAX_DELAY_MS,
  numberBetween,
  orInfinity,
  rule,
  secret,
  shape,
  type Rule,
  type Rules,
} from '../../core/options';
import { flowDefaultRules, type FlowDefaults } from '../../pulse/flow-options';
import { aPulseType, type Pulse, type PulseType } from '../../pulse/pulse';
import type { DeadLetter } from './dead-letter';
import type { Middleware } from './middleware';
import { aPropagation, type PropagateOptions } from './propagate';
import type { Transport } from './transport';

/** A pino logger, with custom levels or without. */
export type AnyLogger = Pick<Logger, 'info' | 'isLevelEnabled'> & {
  child(bindings: object): unknown;
};

/** The options of the bus itself. */
export interface BusSettings {
  /** Options for every flow. `@flow` and `addFlow` win over them. */
  defaults?: FlowDefaults;
  /** A pino logger. By default, one that writes to standard output. */
  logger?: AnyLogger;
  /** Whether flows run in their sender's async context. `false` uses no async hooks. Default true. */
  asyncContext?: boolean;
  /** How long `stop` drains: 0 to 2,147,483,647, or `Infinity`. Default 10,000. */
  stopTimeoutMs?: number;
  /** Warns of a flow that keeps a sender waiting this long: from 1, or `Infinity`. Default 10,000. */
  stuckAfterMs?: number;
  /** Pulses that may be held beyond the flows' capacities: from 1, or `Infinity`. Default 1,000,000. */
  maxWaiting?: number;
  /** Dead letters kept in memory, the newest: from 0, or `Infinity`. Default 1,000. */
  deadLetterCapacity?: number;
  /** Called with each dead letter. Not awaited; its errors are logged. */
  onDeadLetter?: (letter: DeadLetter) => unknown;
  /** Called with each pulse that matches no flow. Not awaited; its errors are logged. */
  onUnrouted?: (pulse: Pulse) => unknown;
  /** Runs round each attempt, the first outermost. */
  middleware?: readonly Middleware[];
  /** Classes that arrive from a thread or a transport, and that no `Flow.of` names. */
  pulses?: readonly PulseType[];
  /** Classes whose pulses also go to the durable flows of other services that `subscribe`. */
  publishes?: readonly PulseType[];
  /** Carries the pulses of durable flows. */
  transport?: Transport;
  /** Carries a sender's async context, as headers, to the flows that do not inherit it. */
  propagate?: PropagateOptions;
}

/** @internal */
export const aLogger: Rule = rule('a pino logger', (value) =>
  ['child', 'info', 'isLevelEnabled'].every(
    (name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function',
  ),
);

/** @internal */
export const settingRules: Rules<BusSettings> = {
  defaults: shape(flowDefaultRules),
  logger: aLogger,
  asyncContext: aBoolean,
  stopTimeoutMs: aTimeout,
  stuckAfterMs: orInfinity(numberBetween(1, MAX_DELAY_MS)),
  maxWaiting: aLimit,
  deadLetterCapacity: orInfinity(integerFrom(0)),
  onDeadLetter: aFunction,
  onUnrouted: aFunction,
  middleware: arrayOf(aFunction),
  pulses: arrayOf(aPulseType),
  publishes: arrayOf(aPulseType),
  propagate: aPropagation,
  transport: secret(
    rule(
      'a transport, such as bullmqTransport(…) gives',
      (value) => typeof (value as Transport | null)?.connect === 'function',
    ),
  ),
};

type Optional = 'onDeadLetter' | 'onUnrouted' | 'transport';

/** @internal */
export type Settings = Required<Omit<BusSettings, Optional | 'logger' | 'propagate'>> &
  Pick<BusSettings, Optional> & {
    /** The names of the headers that log lines and dead letters show. */
    readonly loggedHeaders: readonly string[];
  };

/** @internal */
export function withDefaults(given: BusSettings): Settings {
  return {
    defaults: given.defaults ?? {},
    asyncContext: given.asyncContext ?? true,
    stopTimeoutMs: given.stopTimeoutMs ?? 10_000,
    stuckAfterMs: given.stuckAfterMs ?? 10_000,
    maxWaiting: given.maxWaiting ?? 1_000_000,
    deadLetterCapacity: given.deadLetterCapacity ?? 1000,
    onDeadLetter: given.onDeadLetter,
    onUnrouted: given.onUnrouted,
    middleware: [...(given.middleware ?? [])],
    pulses: [...(given.pulses ?? [])],
    publishes: [...(given.publishes ?? [])],
    transport: given.transport,
    loggedHeaders: [...(given.propagate?.log ?? [])],
  };
}
