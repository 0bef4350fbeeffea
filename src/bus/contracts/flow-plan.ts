import { describe } from '../../core/describe';
import { invalidOption } from '../../core/options';
import type { RetryDelay, RetryOptions } from '../../core/retry';
import type { WhenFull } from '../../core/when-full';
import { isBatchFlow, type FlowClass } from '../../pulse/flow';
import {
  declaredOptionsOf,
  mergeOptions,
  type CircuitBreakerOptions,
  type DebounceOptions,
  type FlowDefaults,
  type FlowOptions,
  type RateLimitOptions,
} from '../../pulse/flow-options';
import type { Pulse } from '../../pulse/pulse';
import { roleOf } from './flow-role';
import type { FlowRegistration } from './flow-source';
import { HIDDEN_QUEUE, isHiddenQueue } from './hidden-queue';
import { isObserverFlow } from './observer-flow';

export type Key = string | number;

/** A flow's options, merged and with every default filled in. */
export interface FlowPlan {
  readonly type: FlowClass;
  readonly name: string;
  readonly concurrency: number;
  readonly hasDefaultConcurrency: boolean;
  readonly capacity: number;
  readonly whenFull: WhenFull;
  readonly key: ((pulse: Pulse) => unknown) | undefined;
  /** The field that `key` reads, if it was given by name. */
  readonly keyField: string | undefined;
  readonly retry: RetryOptions<RetryDelay> | undefined;
  readonly timeoutMs: number | undefined;
  readonly batch: { readonly size: number; readonly maxWaitMs: number } | undefined;
  readonly scope: 'singleton' | 'pulse';
  readonly inheritContext: boolean;
  readonly worker: string | URL | undefined;
  readonly durable: boolean;
  readonly formerNames: readonly string[];
  readonly subscribes: boolean;
  readonly transactional: boolean;
  readonly rateLimit: RateLimitOptions | undefined;
  /** Gives the key of `rateLimit`, if that has one. */
  readonly rateKey: ((pulse: Pulse) => unknown) | undefined;
  readonly circuitBreaker: CircuitBreakerOptions | undefined;
  readonly debounce: DebounceOptions | undefined;
}

/** These win over the bus's defaults, and give way to the flow's own options. */
const OBSERVER_DEFAULTS: FlowDefaults = { whenFull: 'wait', scope: 'singleton' };
const MEMORY_ONLY = ['whenFull', 'capacity', 'debounce'] as const;
const DURABLE_ONLY = ['subscribe', 'transactional', 'formerNames'] as const;

/** The options given to this flow in particular, once checked against each other. */
export function ownOptionsOf({
  type,
  options,
}: Pick<FlowRegistration, 'type' | 'options'>): FlowOptions {
  const own = mergeOptions(declaredOptionsOf(type), options);
  const refuse = (problem: string): never => {
    throw invalidOption(`Flow ${own.name ?? type.name}`, problem);
  };
  const oneAtATime = (['key', 'debounce'] as const).find((name) => own[name]);
  if (isBatchFlow(type) && oneAtATime)
    refuse(`a BatchFlow takes no "${oneAtATime}". Remove it, or extend Flow.`);
  if (isBatchFlow(type) && own.rateLimit?.key)
    refuse(
      'a batch has many keys, so a BatchFlow takes no "rateLimit.key". Remove it, or extend Flow.',
    );
  if (!isBatchFlow(type) && own.batch)
    refuse('"batch" is for a BatchFlow. Extend BatchFlow.of(…).');
  if (own.debounce && own.debounce.ms > (own.debounce.maxWaitMs ?? Infinity))
    refuse('"debounce.maxWaitMs" must be at least "debounce.ms".');
  if (own.debounce && isObserverFlow(type))
    refuse('it records every pulse, so it takes no "debounce".');
  if (!own.durable) {
    const unsupported =
      DURABLE_ONLY.find((name) => own[name]) ?? (own.rateLimit?.shared && 'rateLimit.shared');
    if (unsupported) refuse(`"${unsupported}" is for a durable flow. Add "durable" and a "name".`);
    return own;
  }
  if (own.name === undefined) refuse('a durable flow needs a "name", which names its queue.');
  if ([own.name!, ...(own.formerNames ?? [])].some(isHiddenQueue))
    refuse(`names that begin with "${HIDDEN_QUEUE}" are for the bus's own queues. Choose another.`);
  const unsupported = MEMORY_ONLY.find((name) => name in own);
  if (unsupported)
    refuse(`a durable flow cannot honour "${unsupported}". Remove it, or keep the flow in memory.`);
  if (own.transactional && own.worker)
    refuse('a transaction cannot cross to a thread. Remove "transactional" or "worker".');
  if (own.subscribe && typeof own.key === 'function' && !roleOf(type)?.keyField)
    refuse(`another service cannot call its "key". With "subscribe", give a field's name.`);
  return own;
}

/** One plan for each registration. `maxThreads` is asked only about worker flows. */
export function planFlows(
  registrations: readonly FlowRegistration[],
  defaults: FlowDefaults,
  maxThreads: () => number,
  takenNames: readonly string[] = [],
): FlowPlan[] {
  const owns = registrations.map(ownOptionsOf);
  const names = uniqueNames(registrations, owns, new Set(takenNames));
  checkFormerNames(owns, [...takenNames, ...names]);
  return registrations.map(({ type }, index) => {
    const observes = isObserverFlow(type);
    const options = mergeOptions(defaults, observes ? OBSERVER_DEFAULTS : {}, owns[index]);
    const batch = isBatchFlow(type)
      ? { size: options.batch?.size ?? 100, maxWaitMs: options.batch?.maxWaitMs ?? 0 }
      : undefined;
    return {
      type,
      name: names[index]!,
      concurrency: options.concurrency ?? (options.worker ? maxThreads() : 1),
      hasDefaultConcurrency: options.concurrency === undefined && !observes,
      capacity: Math.max(options.capacity ?? 1024, batch?.size ?? 1),
      whenFull: options.whenFull ?? 'wait',
      key: keyFunctionOf(options),
      keyField: typeof options.key === 'string' ? options.key : roleOf(type)?.keyField,
      retry: options.retry,
      timeoutMs: options.timeoutMs === Infinity ? undefined : options.timeoutMs,
      batch,
      scope: options.scope ?? 'singleton',
      inheritContext: options.inheritContext ?? true,
      worker: options.worker,
      durable: options.durable ?? false,
      formerNames: options.formerNames ?? [],
      subscribes: options.subscribe ?? false,
      transactional: options.transactional ?? false,
      rateLimit: options.rateLimit,
      rateKey: readerOf(options.rateLimit?.key),
      circuitBreaker: options.circuitBreaker,
      debounce: options.debounce,
    };
  });
}

function keyFunctionOf({ key, debounce }: FlowOptions): FlowPlan['key'] {
  // With no key of its own, any pulse of a debounced flow takes the place of any other.
  return readerOf(key) ?? (debounce && (() => 0));
}

function readerOf(key: FlowOptions['key']): FlowPlan['key'] {
  return typeof key === 'string' ? (pulse) => Reflect.get(pulse, key) as unknown : key;
}

/** A flow takes over the pulses of its former names, so no other flow may have a claim to them. */
function checkFormerNames(owns: readonly FlowOptions[], names: readonly string[]): void {
  const heirs = new Map<string, FlowOptions>();
  for (const own of owns) {
    for (const former of own.formerNames ?? []) {
      const refuse = (what: string): never => {
        const problem = `"formerNames" has ${describe(former)}, which is ${what}. Remove it.`;
        throw invalidOption(`Flow ${own.name}`, problem);
      };
      const heir = heirs.get(former) ?? own;
      if (former === own.name) refuse('its own name');
      if (names.includes(former)) refuse('the name of another flow of this bus');
      if (heir !== own) refuse(`also a former name of flow ${heir.name}`);
      heirs.set(former, own);
    }
  }
}

/** A durable flow's name is its queue's, so it never takes a suffix. */
function uniqueNames(
  registrations: readonly FlowRegistration[],
  owns: readonly FlowOptions[],
  taken: Set<string>,
): string[] {
  const lastSuffix = new Map<string, number>();
  for (const { durable, name } of owns) {
    if (!durable) continue;
    if (taken.has(name!)) {
      throw invalidOption(
        `Flow ${name}`,
        'two durable flows have this "name", and would share a queue. Rename one.',
      );
    }
    taken.add(name!);
  }
  return owns.map(({ durable, name }, index) => {
    if (durable) return name!;
    const base = name ?? (registrations[index]!.type.name || 'Flow');
    let unique = base;
    let suffix = lastSuffix.get(base) ?? 1;
    while (taken.has(unique)) unique = `${base}#${++suffix}`;
    lastSuffix.set(base, suffix);
    taken.add(unique);
    return unique;
  });
}
