import type { Invoker } from '../../bus/contracts/flow-source';
import { dispose } from '../../core/dispose';
import { PulseBusError } from '../../core/errors';
import { BatchFlow, Flow } from '../../pulse/flow';
import type { FlowOptions } from '../../pulse/flow-options';
import { declarationsOf, type Declaration } from './declarations';

export type ServiceClass = abstract new (...args: never[]) => object;

/** One `@OnPulse` method, as the flow class that the bus sees. */
export interface MethodFlow {
  readonly key: string | symbol;
  readonly options: FlowOptions;
  /** Named `Service.method`. An instance hands each attempt to `invoke`. */
  readonly type: new (invoke: Invoker) => Flow;
  /** The flow that calls the method of `service`. */
  readonly on: (service: object) => Flow;
  /** The same, for a service that is built for one attempt, and disposed of with the flow. */
  readonly owning: (service: object) => Flow;
}

const byClass = new WeakMap<ServiceClass, readonly MethodFlow[]>();

/** The flows of a class's own and inherited `@OnPulse` methods. Each call gives the same ones. */
export function methodFlowsOf(service: ServiceClass): readonly MethodFlow[] {
  if (!byClass.has(service)) {
    const declarations = [...declarationsOf(service.prototype as object | undefined)];
    const flows = declarations.map(([key, declared]) => methodFlow(service, key, declared));
    byClass.set(service, flows);
  }
  return byClass.get(service)!;
}

function methodFlow(
  { name: serviceName }: ServiceClass,
  key: string | symbol,
  { types, options }: Declaration,
): MethodFlow {
  const name = `${serviceName}.${String(key)}`;
  const Base: abstract new () => object = (options.batch ? BatchFlow : Flow).of(...types);
  class Method extends Base {
    readonly handle: Invoker;
    readonly handleBatch: Invoker;

    constructor(invoke: Invoker) {
      super();
      this.handle = this.handleBatch = invoke;
    }
  }
  const type = Object.defineProperty(Method, 'name', {
    value: name,
  }) as never as MethodFlow['type'];

  const on = (service: object): Flow => {
    const methods = service as Record<typeof key, Invoker>;
    if (typeof methods[key] !== 'function')
      throw new PulseBusError('INVALID_FLOW', `${name} has @OnPulse, but is not a method.`);
    // The method is looked up at each call, so that a spy or a later wrapper is called too.
    return new type((input, context) => methods[key]!(input, context));
  };
  const owning = (service: object): Flow =>
    Object.assign(on(service), { [Symbol.asyncDispose]: () => dispose(service) });
  return { key, options, type, on, owning };
}
