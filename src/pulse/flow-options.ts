import { isMainThread } from 'node:worker_threads';
import {
  aBoolean,
  aDelay,
  aLimit,
  aModule,
  aName,
  arrayOf,
  aSyncFunction,
  checkOptions,
  integerFrom,
  MAX_DELAY_MS,
  numberBetween,
  oneOf,
  orInfinity,
  required,
  rule,
  shape,
  type Rules,
} from '../core/options';
import { aRetry, type RetryDelay, type RetryOptions } from '../core/retry';
import { aWhenFull, type WhenFull } from '../core/when-full';
import { checkFlowClass, type Flow, type FlowClass } from './flow';
import type { Pulse } from './pulse';

/** How a `BatchFlow`'s batches are cut. */
export interface BatchOptions {
  /** The most pulses in a batch: a whole number from 1. Default 100. */
  size?: number;
  /** How long a free flow waits for a batch to fill: 0 (the default) to 2,147,483,647. */
  maxWaitMs?: number;
}

/** The flow options that a bus can set for all its flows. */
export interface FlowDefaults {
  /** Attempts at once: from 1, or `Infinity`. Default 1; for a worker flow, the pool's `maxThreads`. */
  concurrency?: number;
  /** Pulses that may wait, besides those running: from 1, or `Infinity`. Default 1,024. */
  capacity?: number;
  /** What a pulse that finds no room does. Default `'wait'`. */
  whenFull?: WhenFull;
  /** Tries a failed pulse again. By default its first failure is final. */
  retry?: RetryOptions<RetryDelay>;
  /** Fails an attempt with `FLOW_TIMEOUT` after this long: 1 to 2,147,483,647, or `Infinity`. */
  timeoutMs?: number;
  /** For a `BatchFlow`. */
  batch?: BatchOptions;
  /** `'pulse'` builds an instance for each attempt, and disposes of it after. Default `'singleton'`. */
  scope?: 'singleton' | 'pulse';
  /** Whether it runs in the sender's async context (the default), or in that of `start`. */
  inheritContext?: boolean;
}

/** At most `limit` attempts, retries included, begin in any `perMs`. */
export interface RateLimitOptions<P extends Pulse = Pulse> {
  /** A whole number from 1. */
  limit: number;
  /** 1 to 2,147,483,647. */
  perMs: number;
  /** Gives each key an allowance of its own, so that none holds up another. A function, or a field's name. */
  key?: ((pulse: P) => string | number) | FieldOf<P>;
  /** For a durable flow: whether the limit holds across processes. Default: on Redis alone. */
  shared?: boolean;
}

/** After `failures` failed attempts in a row, none begins for `pauseMs`. Then one trial decides. */
export interface CircuitBreakerOptions {
  /** A whole number from 1. */
  failures: number;
  /** 1 to 2,147,483,647. */
  pauseMs: number;
  /** Whether this error counts as a failure. By default all do, as does one for which it throws. */
  when?: (error: unknown) => boolean;
}

/** A pulse waits `ms`, and a later one with its key takes its place. */
export interface DebounceOptions {
  /** 1 to 2,147,483,647. */
  ms: number;
  /** The longest that a key is put off, however many pulses come: from `ms`. */
  maxWaitMs?: number;
}

/** The name of one of the fields of `P`, or any name where the class of the pulse is not known. */
export type FieldOf<P> = [Exclude<keyof P, keyof Pulse>] extends [never]
  ? string
  : keyof P & string;

/** How one flow runs. */
export interface FlowOptions<P extends Pulse = Pulse> extends FlowDefaults {
  /** Its name in logs, stats and graphs. Default: the class's name. */
  name?: string;
  /** Pulses with the same key are handled in order, one at a time. A function, or a field's name. */
  key?: ((pulse: P) => string | number) | FieldOf<P>;
  /** The path or file URL of the module that exports the class: runs it on worker threads. */
  worker?: string | URL;
  /** Carries its pulses on the bus's `transport`. It then needs a `name`. */
  durable?: boolean;
  /** For a durable flow: its earlier names, whose pulses and subscriptions it takes over. */
  formerNames?: readonly string[];
  /** For a durable flow: also takes the pulses that other services list in their `publishes`. */
  subscribe?: boolean;
  /** For a durable flow on PostgreSQL: its writes, its sends and its end commit together. */
  transactional?: boolean;
  rateLimit?: RateLimitOptions<P>;
  circuitBreaker?: CircuitBreakerOptions;
  /** For a flow in memory. */
  debounce?: DebounceOptions;
}

const aKey = rule(
  "a function that is not async, or a field's name",
  (value) => aSyncFunction.accepts(value) || aName.accepts(value),
);
const aPeriod = numberBetween(1, MAX_DELAY_MS);

/** @internal */
export const flowDefaultRules: Rules<FlowDefaults> = {
  concurrency: aLimit,
  capacity: aLimit,
  whenFull: aWhenFull,
  retry: aRetry,
  timeoutMs: orInfinity(aPeriod),
  batch: shape<BatchOptions>({ size: integerFrom(1), maxWaitMs: aDelay }),
  scope: oneOf('singleton', 'pulse'),
  inheritContext: aBoolean,
};

/** @internal */
export const flowRules: Rules<FlowOptions> = {
  ...flowDefaultRules,
  name: aName,
  key: aKey,
  worker: aModule,
  durable: aBoolean,
  formerNames: arrayOf(aName),
  subscribe: aBoolean,
  transactional: aBoolean,
  rateLimit: shape<RateLimitOptions>({
    limit: required(integerFrom(1)),
    perMs: required(aPeriod),
    key: aKey,
    shared: aBoolean,
  }),
  circuitBreaker: shape<CircuitBreakerOptions>({
    failures: required(integerFrom(1)),
    pauseMs: required(aPeriod),
    when: aSyncFunction,
  }),
  debounce: shape<DebounceOptions>({ ms: required(aPeriod), maxWaitMs: aPeriod }),
};

/** @internal Off the main thread, the classes that `@flow` gave a `worker`. A bundle exports none of them. */
export const workerClassesOfThread = new Set<FlowClass>();

const declared = new WeakMap<object, FlowOptions>();

/**
 * Sets a flow class's options. Subclasses inherit all but `name` and `formerNames`.
 *
 * @example
 * \@flow({ concurrency: 8, key: 'customerId', retry: { attempts: 3 } })
 * class SendReceipt extends Flow.of(OrderPlaced) {
 *   handle(order: OrderPlaced) {}
 * }
 */
export function flow<P extends Pulse = Pulse>(
  options: FlowOptions<P> = {},
): (type: abstract new (...args: never[]) => Flow) => void {
  checkOptions('@flow', options, flowRules);
  return (type) => {
    checkFlowClass('@flow', type);
    declared.set(type, mergeOptions(declared.get(type), options as FlowOptions));
    if (!isMainThread && declaredOptionsOf(type).worker) workerClassesOfThread.add(type);
  };
}

/** @internal The options that `@flow` gave to `type` and to the classes that it extends. */
export function declaredOptionsOf(type: FlowClass): FlowOptions {
  const base = Object.getPrototypeOf(type) as unknown;
  const inherited = typeof base === 'function' ? declaredOptionsOf(base as FlowClass) : {};
  return mergeOptions(
    { ...inherited, name: undefined, formerNames: undefined },
    declared.get(type),
  );
}

/** @internal The later wins, unless it is `undefined`. */
export function mergeOptions(...layers: (FlowOptions | undefined)[]): FlowOptions {
  const entries = layers.flatMap((layer) => Object.entries(layer ?? {}));
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
