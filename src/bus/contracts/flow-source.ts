// The bus knows no container. This is its interface for one.
import type { Flow, FlowClass } from '../../pulse/flow';
import type { FlowContext } from '../../pulse/flow-context';
import type { FlowOptions } from '../../pulse/flow-options';
import type { Pulse } from '../../pulse/pulse';

/** @internal Where flows come from. */
export interface FlowSource {
  /** The flows that are known without building any. Describes a bus that has not started. */
  declared(): FlowRegistration[];
  /** Every flow. Called by `start`. */
  discover(): FlowRegistration[] | Promise<FlowRegistration[]>;
  /** The flows of this class that can be had now. Asked at each send before `start`, so it must be quick. */
  instancesOf?(base: FlowClass): readonly Flow[];
}

/** @internal The member by which one instance of a flow class asks for a name of its own. */
export const INSTANCE_NAME = Symbol('pulsebus.instanceName');

/** @internal */
export function instanceNameOf(flow: unknown): string | undefined {
  return (flow as { [INSTANCE_NAME]?: string } | null | undefined)?.[INSTANCE_NAME];
}

/** @internal One flow in a container. None of its methods is called for a worker flow. */
export interface FlowRegistration {
  readonly type: FlowClass;
  /** Wins over `@flow` and the bus's defaults. */
  readonly options?: FlowOptions;
  /** The one instance, for `scope: 'singleton'`. */
  singleton(): Flow | Promise<Flow>;
  /** For `scope: 'pulse'`. Throws if it is already plain that no instance can be built. */
  factory(): FlowFactory | Promise<FlowFactory>;
}

/** @internal Builds a flow for one attempt. */
export type FlowFactory = (input: Pulse | Pulse[], context: FlowContext) => Flow | Promise<Flow>;

/** @internal How a flow is invoked, for one attempt. `input` is an array for a `BatchFlow`. */
export type Invoker = (input: Pulse | Pulse[], context: FlowContext) => unknown;
