import { dispose } from '../../core/dispose';
import { BatchFlow, Flow } from '../../pulse/flow';
import type { FlowOptions } from '../../pulse/flow-options';
import type { PulseType } from '../../pulse/pulse';
import type { Invoker } from './flow-source';

export type ServiceClass = abstract new (...args: never[]) => object;

/** Work that a container's service does, as the flow class that the bus sees. */
export interface ServiceFlow {
  /** The member that a stand-in for the service must have, to be given the flow. */
  readonly key: string | symbol;
  readonly options: FlowOptions;
  /** An instance hands each attempt to `invoke`. */
  readonly type: new (invoke: Invoker) => Flow;
  /** The flow that calls `service`. */
  readonly on: (service: object) => Flow;
  /** The same, for a service that is built for one attempt, and disposed of with the flow. */
  readonly owning: (service: object) => Flow;
}

export interface ServiceFlowParts extends Pick<ServiceFlow, 'key' | 'options'> {
  /** That of the flow's class. */
  readonly name: string;
  readonly types: readonly PulseType[];
  readonly invokerOf: (service: object) => Invoker;
}

export function serviceFlow({
  name,
  key,
  types,
  options,
  invokerOf,
}: ServiceFlowParts): ServiceFlow {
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
  }) as never as ServiceFlow['type'];
  const on = (service: object): Flow => new type(invokerOf(service));
  const owning = (service: object): Flow =>
    Object.assign(on(service), { [Symbol.asyncDispose]: () => dispose(service) });
  return { key, options, type, on, owning };
}
