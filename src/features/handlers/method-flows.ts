import type { Invoker } from '../../bus/contracts/flow-source';
import { serviceFlow, type ServiceClass, type ServiceFlow } from '../../bus/contracts/service-flow';
import { DecoratedMethods } from '../../core/decorated-methods';
import { PulseBusError } from '../../core/errors';
import type { FlowOptions } from '../../pulse/flow-options';
import type { PulseType } from '../../pulse/pulse';

/** What `@OnPulse` says about one method. */
interface Declaration {
  readonly types: readonly PulseType[];
  readonly options: FlowOptions;
}

export const declarations = new DecoratedMethods<Declaration>();
const byClass = new WeakMap<ServiceClass, readonly ServiceFlow[]>();

/** The flows of a class's own and inherited `@OnPulse` methods. Each call gives the same ones. */
export function methodFlowsOf(service: ServiceClass): readonly ServiceFlow[] {
  if (!byClass.has(service)) {
    const declared = [...declarations.of(service.prototype as object | undefined)];
    const flows = declared.map(([key, declaration]) => methodFlow(service, key, declaration));
    byClass.set(service, flows);
  }
  return byClass.get(service)!;
}

function methodFlow(
  { name: serviceName }: ServiceClass,
  key: string | symbol,
  { types, options }: Declaration,
): ServiceFlow {
  const name = `${serviceName}.${String(key)}`;
  const invokerOf = (service: object): Invoker => {
    const methods = service as Record<typeof key, Invoker>;
    if (typeof methods[key] !== 'function')
      throw new PulseBusError('INVALID_FLOW', `${name} has @OnPulse, but is not a method.`);
    // The method is looked up at each call, so that a spy or a later wrapper is called too.
    return (input, context) => methods[key]!(input, context);
  };
  return serviceFlow({ name, key, types, options, invokerOf });
}
