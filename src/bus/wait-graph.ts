import type { Attempt } from './attempt';
import type { Delivery } from './delivery';
import type { Runner } from './runner';
import { RoomWait, type Wait } from './waits';

/**
 * Which flow waits on which. It keeps one rule: no wait for room lies on a cycle. What is left to
 * deadlock, waits for outcomes, is `findDeadlock`'s.
 */
export class WaitGraph {
  /** Every open wait, oldest first. */
  readonly waits = new Set<Wait>();
  /** Those for room that a flow makes. */
  readonly #ownedRoomWaits = new Set<RoomWait>();

  constructor(private readonly onWait: () => void) {}

  open(wait: Wait): void {
    this.waits.add(wait);
    if (wait.owner) {
      (wait.owner.waits ??= new Set()).add(wait);
      if (wait instanceof RoomWait) this.#ownedRoomWaits.add(wait);
    }
    this.onWait();
  }

  close(wait: Wait): void {
    this.waits.delete(wait);
    this.#ownedRoomWaits.delete(wait as RoomWait);
  }

  /** Whether `owner`, by waiting on `delivery`, would make flows wait on each other in a circle. */
  closesCycle(owner: Attempt | undefined, delivery: Delivery): boolean {
    return owner !== undefined && reaches(delivery.lane.runner, owner.runner);
  }

  link({ owner }: Wait, delivery: Delivery): void {
    if (!owner) return;
    const { waitsOn } = owner.runner;
    const count = waitsOn.get(delivery.lane.runner) ?? 0;
    waitsOn.set(delivery.lane.runner, count + 1);
    if (count === 0 && this.closesCycle(owner, delivery)) this.#releaseSendersOnCycles();
  }

  unlink({ owner }: Wait, delivery: Delivery): void {
    if (!owner) return;
    const { waitsOn } = owner.runner;
    const count = waitsOn.get(delivery.lane.runner)!;
    if (count > 1) waitsOn.set(delivery.lane.runner, count - 1);
    else waitsOn.delete(delivery.lane.runner);
  }

  /** A wait for an outcome cannot give way, so the senders on the cycle that it closed do. */
  #releaseSendersOnCycles(): void {
    for (const wait of this.#ownedRoomWaits) {
      for (const delivery of wait.deliveries) {
        if (this.closesCycle(wait.owner, delivery)) wait.release(delivery);
      }
    }
  }
}

function reaches(from: Runner, to: Runner): boolean {
  if (from === to) return true;
  if (from.waitsOn.size === 0) return false;
  const found = new Set([from]);
  for (const runner of found) {
    if (runner.waitsOn.has(to)) return true;
    for (const next of runner.waitsOn.keys()) found.add(next);
  }
  return false;
}
