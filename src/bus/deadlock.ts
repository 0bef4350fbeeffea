import { PulseBusError } from '../core/errors';
import type { Attempt } from './attempt';
import type { Delivery } from './delivery';
import type { WaitGraph } from './wait-graph';
import { OutcomeWait } from './waits';

/** The `DEADLOCK` error, if one of `deliveries` can never end while `waiter` waits for it to. */
export function findDeadlock(
  graph: WaitGraph,
  waiter: Attempt | undefined,
  deliveries: readonly Delivery[],
): PulseBusError | undefined {
  const onCycles = deliveries.filter((delivery) => graph.closesCycle(waiter, delivery));
  if (!waiter || onCycles.length === 0) return undefined;

  // Suspect every attempt that stands in the way, then clear those that can end, until none can.
  const stuck = new Set<Attempt>([waiter]);
  const awaitedBy = (attempt: Attempt): Delivery[] =>
    attempt === waiter ? onCycles : awaited(attempt);
  for (const attempt of stuck) {
    for (const obstacle of awaitedBy(attempt).flatMap(obstaclesTo).flat()) stuck.add(obstacle);
  }
  const isBlocked = (delivery: Delivery): boolean =>
    obstaclesTo(delivery).some((group) => group.every((attempt) => stuck.has(attempt)));
  for (let before = Infinity; stuck.size < before && stuck.has(waiter);) {
    before = stuck.size;
    for (const attempt of stuck) if (!awaitedBy(attempt).some(isBlocked)) stuck.delete(attempt);
  }
  if (!stuck.has(waiter)) return undefined;

  const flows = new Set([...stuck].map((attempt) => attempt.runner.name));
  const circle = [...flows, waiter.runner.name].join(' waits on ');
  return new PulseBusError(
    'DEADLOCK',
    `Deadlock: ${circle}, and the slots or the key that the pulse needs are held by deliveries that wait on it. Use send instead of waiting, or raise the flow's concurrency.`,
  );
}

/** Waits for room are left out: none lies on a cycle. */
function awaited(attempt: Attempt): Delivery[] {
  return [...(attempt.waits ?? [])].flatMap((wait) =>
    wait instanceof OutcomeWait ? [...wait.deliveries] : [],
  );
}

/** Groups of attempts: `delivery` cannot end while all the attempts of any one group go on. */
function obstaclesTo(delivery: Delivery): (readonly Attempt[])[] {
  const { lane, attempt } = delivery;
  if (attempt && !attempt.ended) return [[attempt]];
  const groups: (readonly Attempt[])[] = [];
  if (lane.runner.running.size >= lane.plan.concurrency) groups.push([...lane.runner.running]);
  const keyHolder = lane.line.holderOfKey(delivery)?.attempt;
  if (keyHolder && !keyHolder.ended) groups.push([keyHolder]);
  return groups;
}
