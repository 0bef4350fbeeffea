import { instanceNameOf, type FlowRegistration } from '../../bus/contracts/flow-source';
import type { ServiceClass, ServiceFlow } from '../../bus/contracts/service-flow';
import { serviceFlowsOf } from '../wiring/service-flows';
import { Flow, type FlowClass } from '../../pulse/flow';
import { mergeOptions, type FlowOptions } from '../../pulse/flow-options';
import { isOrExtends, type PulseType } from '../../pulse/pulse';
import type { Provided } from './providers';
import type { PulseScopes } from './pulse-scope';
import { BuiltInThreads } from './worker-provider';

/** The flow that a provider is, or stands in for. */
export function flowClassOf({
  token,
  instance,
  sample,
  useClass,
  isScoped,
}: Provided): FlowClass | undefined {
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
  scopes: PulseScopes,
): FlowRegistration {
  const { instance, isScoped, useClass, useFactory } = provider;
  const registration = (options: FlowOptions, flow = instance as Flow): FlowRegistration => ({
    type,
    options: mergeOptions(given, options, { name: instanceNameOf(flow) }),
    singleton: () => flow,
    // A flow may keep an attempt's state in its fields, so it is shared only if it asks to be.
    factory: () =>
      scopes.factoryOf(provider, provider.isMarkedDurable, {
        owning: (built) => built as Flow,
        on: (shared) => forwardTo(shared, Flow),
      }),
  });
  if (isScoped) return registration({ scope: 'pulse' });
  if (instance instanceof BuiltInThreads) return registration({});
  // A mock exists only on this thread. An empty `worker` cancels that of `@flow`.
  if (!(instance instanceof Flow))
    return registration({ scope: 'singleton', worker: '' }, forwardTo(instance as object, type));
  return registration((useClass ?? useFactory) ? {} : { scope: 'singleton' });
}

/** The class whose `@OnPulse` methods a provider has, or stands in for. */
export function serviceClassOf({
  token,
  instance,
  sample,
  useClass,
}: Provided): ServiceClass | undefined {
  const made = instance ?? sample;
  // The instance itself is not read, since it may be a proxy that works only inside a request.
  const prototype = made ? (Object.getPrototypeOf(made) as object | null) : undefined;
  return [prototype?.constructor, useClass, token].find(
    (type): type is ServiceClass =>
      typeof type === 'function' && serviceFlowsOf(type as ServiceClass).length > 0,
  );
}

/** A flow for each `@OnPulse` method of `service`, but for those that a mock of it lacks. */
export function registrationsOfMethods(
  service: ServiceClass,
  provider: Provided,
  scopes: PulseScopes,
): FlowRegistration[] {
  const { instance, isScoped, useClass, useFactory } = provider;
  const target = (isScoped ? (useClass ?? service).prototype : instance) as object | undefined;
  const canRebuild = Boolean(useClass ?? useFactory);
  const registration = (method: ServiceFlow): FlowRegistration => {
    const isPerPulse = isScoped || (canRebuild && method.options.scope === 'pulse');
    return {
      type: method.type,
      options: { ...method.options, scope: isPerPulse ? 'pulse' : 'singleton' },
      singleton: () => method.on(instance as object),
      factory: () => scopes.factoryOf(provider, true, method),
    };
  };
  return serviceFlowsOf(service)
    .filter(({ key }) => target && key in Object(target))
    .map(registration);
}

/** For a flow that no module provides. It works only on worker threads or in another process. */
export function registrationOfUnprovided(type: FlowClass, options: FlowOptions): FlowRegistration {
  const refuse = (): never => {
    throw new Error(`No module provides it: add ${type.name} to the providers of one.`);
  };
  return { type, options, singleton: refuse, factory: refuse };
}

/** A flow that `target` handles. It is routed as `type`, unless `target` has its own `canHandle`. */
function forwardTo(target: Partial<Flow>, type: abstract new () => Flow): Flow {
  const prototype = type.prototype as Flow;
  const forward = (name: string): unknown =>
    typeof Reflect.get(target, name) === 'function'
      ? (...args: unknown[]): unknown =>
          Reflect.apply(Reflect.get(target, name) as never, target, args)
      : undefined;
  return Object.assign(Object.create(prototype) as Flow, {
    canHandle: (pulse: PulseType) => target.canHandle?.(pulse) ?? prototype.canHandle(pulse),
    handle: forward('handle'),
    handleBatch: forward('handleBatch'),
  });
}
