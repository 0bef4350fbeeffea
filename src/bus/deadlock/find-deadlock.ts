import { PulseBusError } from '../../core/errors';
import { Attempt } from '../delivery/attempt';
import type { Chain } from '../delivery/chain';
import type { Delivery } from '../delivery/delivery';
import type { QueueState } from '../delivery/lane';
import { ChainWait } from '../delivery/outcome-waits';
import { RoomWait } from '../delivery/room-wait';
import { closesCycle, reaches } from './wait-graph';

/** What a delivery waits behind: an attempt, or a lane whose slots are all taken. */
type Obstacle = Attempt | QueueState;

/** The `DEADLOCK` error, if one of `deliveries` can never end while `waiter` waits for it to. */
export function findDeadlock(
  waiter: Attempt | undefined,
  deliveries: readonly Delivery[],
): PulseBusError | undefined {
  const onCycles = deliveries.filter((delivery) => closesCycle(waiter, delivery));
  if (!waiter || onCycles.length === 0) return undefined;
  const stuck = suspectsOf(waiter, onCycles);
  clearThoseThatCanMove(stuck);
  if (!stuck.has(waiter)) return undefined;

  const flows = new Set([...stuck.keys()].map(({ runner }) => runner.name));
  const circle = [...flows, waiter.runner.name].join(' waits on ');
  return new PulseBusError(
    'DEADLOCK',
    `Deadlock: ${circle}, and the slots or the key that the pulse needs are held by deliveries that wait on it. Use send instead of waiting, or raise the flow's concurrency.`,
  );
}

/** Rejects each `sendAndWait` that `deliveries`, which are about to join `chain`, would deadlock. */
export function rejectDeadlockedWaits(chain: Chain, deliveries: readonly Delivery[]): void {
  const waits = (attempt: Attempt): boolean => Boolean(attempt.waiting?.waits.size);
  const mayBeStuck = (delivery: Delivery): boolean => obstaclesTo(delivery, waits).length > 0;
  if (!deliveries.some(mayBeStuck)) return;
  // Innermost first, since ending that call may free the rest.
  for (const { listener } of chain.lineage()) {
    if (!(listener instanceof ChainWait)) continue;
    const deadlock = findDeadlock(listener.owner, deliveries);
    if (deadlock) listener.reject(deadlock);
  }
}

/** All that stands in the waiter's way, each with what it waits behind in turn. */
function suspectsOf(waiter: Attempt, deliveries: readonly Delivery[]): Map<Obstacle, Obstacle[]> {
  // Any other attempt ends by itself, so what it waits for need not be searched.
  const isSuspect = (attempt: Attempt): boolean =>
    attempt === waiter ||
    [...(attempt.waiting?.on.keys() ?? [])].some((flow) => reaches(flow, waiter.runner));
  const obstacles = (awaited: Iterable<Delivery>): Obstacle[] => [
    ...new Set([...awaited].flatMap((delivery) => obstaclesTo(delivery, isSuspect))),
  ];
  const behind = (obstacle: Obstacle): Obstacle[] => {
    if (!(obstacle instanceof Attempt)) return obstacle.runner.running;
    // Waits for room are left out, since none lies on a cycle.
    const waits = [...obstacle.waiting!.waits].filter((wait) => !(wait instanceof RoomWait));
    return obstacles(waits.flatMap((wait) => [...wait.deliveries]));
  };

  const suspects = new Map<Obstacle, Obstacle[]>([[waiter, obstacles(deliveries)]]);
  for (const ahead of suspects.values())
    for (const obstacle of ahead)
      if (!suspects.has(obstacle)) suspects.set(obstacle, behind(obstacle));
  return suspects;
}

/** An attempt can move once all that it waits behind can, and a lane once one of its attempts can. */
function clearThoseThatCanMove(suspects: Map<Obstacle, Obstacle[]>): void {
  const needs = new Map<Obstacle, number>();
  const holdsUp = new Map([...suspects.keys()].map((obstacle) => [obstacle, [] as Obstacle[]]));
  for (const [obstacle, ahead] of suspects) {
    needs.set(obstacle, obstacle instanceof Attempt ? ahead.length : Math.min(1, ahead.length));
    for (const other of ahead) holdsUp.get(other)!.push(obstacle);
  }
  const free = [...suspects.keys()].filter((obstacle) => needs.get(obstacle) === 0);
  for (const obstacle of free) {
    suspects.delete(obstacle);
    for (const other of holdsUp.get(obstacle)!) {
      needs.set(other, needs.get(other)! - 1);
      if (needs.get(other) === 0) free.push(other);
    }
  }
}

/** `delivery` cannot end while any one of these is stuck. */
function obstaclesTo(delivery: Delivery, isSuspect: (attempt: Attempt) => boolean): Obstacle[] {
  const { lane, runningAttempt } = delivery;
  const ahead = runningAttempt
    ? [runningAttempt]
    : [lane.holderOfKey(delivery)?.runningAttempt, lane.gate?.awaitedAttempt];
  const obstacles: Obstacle[] = ahead.flatMap((one) => (one && isSuspect(one) ? one : []));
  if (!runningAttempt && lane.isSaturated && lane.runner.everyRunning(isSuspect))
    obstacles.unshift(lane);
  return obstacles;
}
