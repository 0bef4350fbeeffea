import { LinkedList } from '../../core/collections/linked-list';
import type { Attempt } from '../delivery/attempt';
import type { Delivery } from '../delivery/delivery';
import type { FlowState } from '../delivery/lane';
import { RoomWait } from '../delivery/room-wait';
import type { Wait, WaitRegistry } from '../delivery/wait';

/**
 * Which flow waits on which. It keeps one rule: no wait for room lies on a cycle. So only `ask` and
 * `sendAndWait` can deadlock, which `findDeadlock` detects.
 */
export class WaitGraph implements WaitRegistry {
  /** Every open wait, oldest first. */
  readonly waits = new LinkedList<Wait>();

  constructor(private readonly onWait: () => void) {}

  open(wait: Wait): void {
    this.waits.add(wait);
    if (wait.owner) (wait.owner.waiting ??= { waits: new Set(), on: new Map() }).waits.add(wait);
    this.onWait();
  }

  close(wait: Wait): void {
    this.waits.remove(wait);
  }

  link(owner: Attempt, flow: FlowState, change: 1 | -1): void {
    addTo(owner.waiting!.on, flow, change);
    const isNewEdge = addTo(owner.runner.waitsOn, flow, change) === change;
    if (isNewEdge && reaches(flow, owner.runner)) breakCycles(owner.runner);
  }
}

/** Whether `owner`, by waiting on `delivery`, would make flows wait on each other in a circle. */
export function closesCycle(owner: Attempt | undefined, delivery: Delivery): boolean {
  return owner !== undefined && reaches(delivery.lane.runner, owner.runner);
}

/** Whether `from` is `to`, or waits on it, directly or not. */
export function reaches(from: FlowState, to: FlowState): boolean {
  return from === to || (from.waitsOn.size > 0 && reachedFrom(from).has(to));
}

/** An `ask` cannot return early, so the blocked sends on its cycle go on, past capacity. */
function breakCycles(start: FlowState): void {
  const attempts = [...reachedFrom(start)].flatMap((flow) => flow.running);
  for (const wait of attempts.flatMap((attempt) => [...(attempt.waiting?.waits ?? [])])) {
    if (!(wait instanceof RoomWait)) continue;
    for (const delivery of wait.deliveries)
      if (closesCycle(wait.owner, delivery)) wait.release(delivery);
  }
}

function reachedFrom(start: FlowState): Set<FlowState> {
  const found = new Set([start]);
  for (const flow of found) for (const next of flow.waitsOn.keys()) found.add(next);
  return found;
}

function addTo(counts: Map<FlowState, number>, flow: FlowState, change: number): number {
  const count = (counts.get(flow) ?? 0) + change;
  if (count > 0) counts.set(flow, count);
  else counts.delete(flow);
  return count;
}
