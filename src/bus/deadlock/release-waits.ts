// `stop` waits for no paused flow and no delay. So a flow that it does wait for must not wait for them.
import { PulseBusError } from '../../core/errors';
import type { Chain } from '../delivery/chain';
import type { Delivery } from '../delivery/delivery';
import { ChainWait } from '../delivery/outcome-waits';
import { RoomWait } from '../delivery/room-wait';
import type { Wait } from '../delivery/wait';

/** Frees a flow's wait from those `deliveries` that will not move before the bus closes. */
export function releaseIfParked(wait: Wait, deliveries?: readonly Delivery[]): void {
  if (!wait.owner && !(wait instanceof RoomWait && wait.holdsUpDrain)) return;
  for (const delivery of [...(deliveries ?? wait.deliveries)].filter(isParked)) {
    if (wait instanceof RoomWait) {
      wait.release(delivery);
    } else if (wait.isOpen) {
      const message = `The bus is stopping, and does not wait for flow ${delivery.lane.plan.name}: it is paused or held back, or the pulse is delayed.`;
      wait.rejectQuietly(new PulseBusError('BUS_CLOSED', message));
    }
  }
}

export function releaseAllIfParked(waits: Iterable<Wait>): void {
  // Newest first, since a call sees the deliveries of a nested one only once that has ended.
  for (const wait of [...waits].reverse()) releaseIfParked(wait);
}

/** For `deliveries` that have just joined `chain`. */
export function releaseChainIfParked(chain: Chain, deliveries: readonly Delivery[]): void {
  if (!deliveries.some(isParked)) return;
  for (const { listener } of chain.lineage())
    if (listener instanceof ChainWait) releaseIfParked(listener, deliveries);
}

function isParked(delivery: Delivery): boolean {
  return delivery.isParked;
}
