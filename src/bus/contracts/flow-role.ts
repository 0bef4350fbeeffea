import type { FlowClass } from '../../pulse/flow';

/** The static member of a durable flow class that a feature has made, and runs by key. */
export const FLOW_ROLE = Symbol('pulsebus.flowRole');

export interface FlowRole {
  /** What graphs and errors call it, in place of "flow". */
  readonly kind: string;
  /** The field by which other services key its pulses, though its own `key` is a function. */
  readonly keyField: string | undefined;
}

export function roleOf(type: FlowClass): FlowRole | undefined {
  return (type as { [FLOW_ROLE]?: FlowRole })[FLOW_ROLE];
}
