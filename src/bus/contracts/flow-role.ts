import type { FlowClass } from '../../pulse/flow';
import type { Pulse } from '../../pulse/pulse';

/** The static member of a durable flow class that a feature has made, and runs by key. */
export const FLOW_ROLE = Symbol('pulsebus.flowRole');

export interface FlowRole {
  /** What graphs and errors call it, in place of "flow". */
  readonly kind: string;
  /** The field by which other services key its pulses, though its own `key` is a function. */
  readonly keyField: string | undefined;
  /** What the span of an attempt at this pulse says besides. */
  attributesOf(pulse: Pulse): Readonly<Record<string, string>> | undefined;
}

export function roleOf(type: FlowClass): FlowRole | undefined {
  return (type as { [FLOW_ROLE]?: FlowRole })[FLOW_ROLE];
}
