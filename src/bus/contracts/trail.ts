import type { Logger } from 'pino';
import type { Flow } from '../../pulse/flow';

/**
 * Marks a flow that only records pulses, so that a pulse which matches nothing else is still
 * unrouted. Its value is the flow's own logger, if it has one, for `stop` to flush.
 */
export const TRAIL = Symbol('pulsebus.trail');

export function isTrail(flow: Flow): boolean {
  return TRAIL in flow;
}

export function trailLoggerOf(flow: Flow): Logger | undefined {
  return (flow as { [TRAIL]?: Logger })[TRAIL];
}
