import type { Flow, FlowClass } from '../../pulse/flow';

/**
 * Marks a flow that only records pulses, such as an audit trail. A pulse that matches nothing else is
 * still unrouted, and no middleware, withdrawal or default drop policy keeps a pulse from it.
 */
export const RECORDER = Symbol('pulsebus.recorder');

/** What the bus asks of a flow that has the mark. */
export interface Recorder {
  /** What is wrong at the moment, as a sentence for `health()`. */
  readonly problem?: string | undefined;
  /** Called at the end of each `stop`. Never rejects. */
  flush(): Promise<void>;
}

export function isRecorder(type: FlowClass): boolean {
  return RECORDER in type.prototype;
}

export function recorderOf(flow: Flow): Recorder | undefined {
  return (flow as { [RECORDER]?: Recorder })[RECORDER];
}
