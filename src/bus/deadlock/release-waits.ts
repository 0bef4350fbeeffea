import { PulseBusError } from '../../core/errors';
import type { Delivery } from '../delivery/delivery';
import { OutcomeWait, type RoomWait, type Wait } from '../delivery/waits';

/**
 * `stop` does not wait for paused flows or for delays, so neither may the flows that it does wait
 * for. This frees a flow's wait from those `deliveries` that will not move before the bus closes.
 */
export function excuse(wait: Wait, deliveries: Iterable<Delivery> = wait.deliveries): void {
  if (!wait.owner) return;
  for (const delivery of [...deliveries].filter(isParked)) {
    if (!(wait instanceof OutcomeWait)) {
      (wait as RoomWait).release(delivery);
    } else if (wait.deliveries.has(delivery)) {
      const message = `The bus is stopping, and does not wait for flow ${delivery.lane.plan.name}: it is paused, or the pulse is delayed.`;
      wait.reject(new PulseBusError('BUS_CLOSED', message));
    }
  }
}

export function excuseAll(waits: Iterable<Wait>, deliveries?: readonly Delivery[]): void {
  for (const wait of waits) excuse(wait, deliveries);
}

function isParked({ lane, attempt, hasArrived }: Delivery): boolean {
  return !hasArrived || (lane.paused && (!attempt || attempt.ended));
}
