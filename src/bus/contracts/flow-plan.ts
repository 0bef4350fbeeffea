import { invalidOption } from '../../core/options';
import type { RetryOptions } from '../../core/retry';
import type { WhenFull } from '../../core/when-full';
import { isBatchFlow, type FlowClass } from '../../pulse/flow';
import {
  declaredOptionsOf,
  mergeOptions,
  type FlowDefaults,
  type FlowOptions,
} from '../../pulse/flow-options';
import type { Pulse } from '../../pulse/pulse';
import type { FlowRegistration } from './flow-source';

/** A flow's options, merged and with every default filled in. */
export interface FlowPlan {
  readonly type: FlowClass;
  readonly name: string;
  readonly concurrency: number;
  readonly capacity: number;
  readonly whenFull: WhenFull;
  readonly key: ((pulse: Pulse) => unknown) | undefined;
  readonly retry: RetryOptions | undefined;
  readonly timeoutMs: number | undefined;
  readonly batch: { readonly size: number; readonly maxWaitMs: number } | undefined;
  readonly scope: 'singleton' | 'pulse';
  readonly inheritContext: boolean;
  readonly worker: string | URL | undefined;
  readonly durable: boolean;
}

const MEMORY_ONLY = ['key', 'batch', 'whenFull', 'capacity'] as const;

/** The options given to this flow in particular, once checked against each other. */
export function ownOptionsOf({
  type,
  options,
}: Pick<FlowRegistration, 'type' | 'options'>): FlowOptions {
  const own = mergeOptions(declaredOptionsOf(type), options);
  const refuse = (problem: string): never => {
    throw invalidOption(`Flow ${own.name ?? type.name}`, problem);
  };
  if (isBatchFlow(type) && own.key)
    refuse('a BatchFlow takes no "key". Remove it, or extend Flow.');
  if (!isBatchFlow(type) && own.batch)
    refuse('"batch" is for a BatchFlow. Extend BatchFlow.of(…).');
  if (!own.durable) return own;
  if (own.name === undefined) refuse('a durable flow needs a "name", which names its queue.');
  const unsupported = isBatchFlow(type) ? 'batch' : MEMORY_ONLY.find((name) => name in own);
  if (unsupported)
    refuse(`a durable flow cannot honour "${unsupported}". Remove it, or keep the flow in memory.`);
  return own;
}

/** One plan for each registration. `maxThreads` is asked only about worker flows. */
export function planFlows(
  registrations: readonly FlowRegistration[],
  defaults: FlowDefaults,
  maxThreads: () => number,
): FlowPlan[] {
  const owns = registrations.map(ownOptionsOf);
  const names = uniqueNames(registrations, owns);
  return registrations.map(({ type }, index) => {
    const options = mergeOptions(defaults, owns[index]);
    const batch = isBatchFlow(type)
      ? { size: options.batch?.size ?? 100, maxWaitMs: options.batch?.maxWaitMs ?? 0 }
      : undefined;
    return {
      type,
      name: names[index]!,
      concurrency: options.concurrency ?? (options.worker ? maxThreads() : 1),
      capacity: Math.max(options.capacity ?? 1024, batch?.size ?? 1),
      whenFull: options.whenFull ?? 'wait',
      key: options.key,
      retry: options.retry,
      timeoutMs: options.timeoutMs === Infinity ? undefined : options.timeoutMs,
      batch,
      scope: options.scope ?? 'singleton',
      inheritContext: options.inheritContext ?? true,
      worker: options.worker,
      durable: options.durable ?? false,
    };
  });
}

/** A durable flow's name is its queue's, so it never takes a suffix. */
function uniqueNames(
  registrations: readonly FlowRegistration[],
  owns: readonly FlowOptions[],
): string[] {
  const taken = new Set<string>();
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
    for (let suffix = 2; taken.has(unique); suffix++) unique = `${base}#${suffix}`;
    taken.add(unique);
    return unique;
  });
}
