import type { FlowRegistration } from '../bus/contracts/flow-source';
import { Flow, type FlowClass } from '../pulse/flow';
import { mergeOptions, type FlowOptions } from '../pulse/flow-options';
import { isOrExtends, type PulseType } from '../pulse/pulse';
import type { Provided } from './providers';
import { scopePerPulse } from './pulse-scope';
import { BuiltInThreads } from './worker-provider';

/** The flow that a provider is, or stands in for. `sample` is what its scoped factory makes. */
export function flowClassOf(
  { token, instance, useClass, isScoped }: Provided,
  sample?: unknown,
): FlowClass | undefined {
  const made = instance ?? sample;
  if (made instanceof Flow) return made.constructor as FlowClass;
  if (isOrExtends(useClass, Flow)) return useClass as FlowClass;
  // A factory may give nothing, to leave its flow out.
  if (!isScoped && !instance) return undefined;
  const isRoutable = isOrExtends(token, Flow) && 'canHandle' in (token as FlowClass).prototype;
  return isRoutable ? (token as FlowClass) : undefined;
}

export function registrationOf(
  type: FlowClass,
  provider: Provided,
  given: FlowOptions,
): FlowRegistration {
  const { instance, isScoped, useClass, useFactory } = provider;
  const registration = (options: FlowOptions, flow = instance as Flow): FlowRegistration => ({
    type,
    options: mergeOptions(given, options),
    singleton: () => flow,
    factory: () => scopePerPulse(provider),
  });
  if (isScoped) return registration({ scope: 'pulse' });
  if (instance instanceof BuiltInThreads) return registration({});
  // A mock exists only on this thread. An empty `worker` cancels that of `@flow`.
  if (!(instance instanceof Flow))
    return registration({ scope: 'singleton', worker: '' }, disguise(instance as object, type));
  return registration((useClass ?? useFactory) ? {} : { scope: 'singleton' });
}

/** For a flow that no module provides: enough, if it runs on threads or in another process. */
export function registrationOfUnprovided(type: FlowClass, options: FlowOptions): FlowRegistration {
  const refuse = (): never => {
    throw new Error(`No module provides it: add ${type.name} to the providers of one.`);
  };
  return { type, options, singleton: refuse, factory: refuse };
}

/** A flow that is routed as `type`, unless `mock` says otherwise, and handled by `mock`. */
function disguise(mock: Partial<Flow>, type: FlowClass): Flow {
  const prototype = type.prototype as Flow;
  const forward = (name: string): unknown =>
    typeof Reflect.get(mock, name) === 'function'
      ? (...args: unknown[]): unknown => Reflect.apply(Reflect.get(mock, name) as never, mock, args)
      : undefined;
  return Object.assign(Object.create(prototype) as Flow, {
    canHandle: (pulse: PulseType) => mock.canHandle?.(pulse) ?? prototype.canHandle(pulse),
    handle: forward('handle'),
    handleBatch: forward('handleBatch'),
  });
}
