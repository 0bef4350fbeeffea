import type { FlowClass } from '../../pulse/flow';

/**
 * A member that marks a flow as an observer with a queue. The queue holds senders back as any flow's
 * does, but the flow sees each pulse as it is accepted: no middleware, delay, withdrawal or default
 * drop policy comes between. A pulse that only observers match is still unrouted.
 */
export const OBSERVER_FLOW = Symbol('pulsebus.observerFlow');

export function isObserverFlow(type: FlowClass): boolean {
  return OBSERVER_FLOW in type.prototype;
}
