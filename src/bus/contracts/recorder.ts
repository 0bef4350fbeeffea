import type { FlowClass } from '../../pulse/flow';

/**
 * Marks a flow that only records pulses, such as an audit trail. A pulse that matches nothing else is
 * still unrouted, and no middleware, delay, withdrawal or default drop policy keeps a pulse from it.
 */
export const RECORDER = Symbol('pulsebus.recorder');

export function isRecorder(type: FlowClass): boolean {
  return RECORDER in type.prototype;
}
