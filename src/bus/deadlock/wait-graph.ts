import { LinkedList } from '../../core/linked-list';
import type { Attempt } from '../delivery/attempt';
import type { Delivery } from '../delivery/delivery';
import type { Runner } from '../execution/flow-runner';
import { RoomWait, type Wait } from '../delivery/waits';

/**
 * Which flow waits on which. It keeps one rule: no wait for room lies on a cycle. What is left to
 * deadlock, waits for outcomes, is `findDeadlock`'s.
 */
export class WaitGraph {
  /** Every open wait, oldest first. */
  readonly waits = new LinkedList<Wait>();

  constructor(private readonly onWait: () => void) {}

  open(wait: Wait): void {
    this.waits.add(wait);
    if (wait.owner) (wait.owner.waits ??= new Set()).add(wait);
    this.onWait();
  }

  close(wait: Wait): void {
    this.waits.remove(wait);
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
    if (count === 0 && this.closesCycle(owner, delivery))
      this.#releaseSendersOnCycles(owner.runner);
  }

  unlink({ owner }: Wait, delivery: Delivery): void {
    if (!owner) return;
    const { waitsOn } = owner.runner;
    const count = waitsOn.get(delivery.lane.runner)!;
    if (count > 1) waitsOn.set(delivery.lane.runner, count - 1);
    else waitsOn.delete(delivery.lane.runner);
  }

  /** A wait for an outcome cannot give way, so the senders on the cycle that it closed do. */
  #releaseSendersOnCycles(start: Runner): void {
    const attempts = [...reachedFrom(start)].flatMap((runner) => runner.running);
    for (const wait of attempts.flatMap((attempt) => [...(attempt.waits ?? [])])) {
      if (!(wait instanceof RoomWait)) continue;
      for (const delivery of wait.deliveries) {
        if (this.closesCycle(wait.owner, delivery)) wait.release(delivery);
      }
    }
  }
}

function reaches(from: Runner, to: Runner): boolean {
  return from === to || (from.waitsOn.size > 0 && reachedFrom(from).has(to));
}

/** `start`, and every flow that it waits on, directly or not. */
function reachedFrom(start: Runner): Set<Runner> {
  const found = new Set([start]);
  for (const runner of found) for (const next of runner.waitsOn.keys()) found.add(next);
  return found;
}
