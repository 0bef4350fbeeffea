import { PulseBusError } from '../../core/errors';
import { Attempt } from '../delivery/attempt';
import type { Delivery } from '../delivery/delivery';
import type { Lane } from '../lanes/memory-lane';
import type { WaitGraph } from './wait-graph';
import { OutcomeWait } from '../delivery/waits';

/** What a delivery waits behind: an attempt, or a lane whose slots are all taken. */
type Obstacle = Attempt | Lane;

/** The `DEADLOCK` error, if one of `deliveries` can never end while `waiter` waits for it to. */
export function findDeadlock(
  graph: WaitGraph,
  waiter: Attempt | undefined,
  deliveries: readonly Delivery[],
): PulseBusError | undefined {
  const onCycles = deliveries.filter((delivery) => graph.closesCycle(waiter, delivery));
  if (!waiter || onCycles.length === 0) return undefined;

  // Suspect all that stands in the way, each with what it waits behind in turn.
  const stuck = new Map<Obstacle, Obstacle[]>([[waiter, onCycles.flatMap(obstaclesTo)]]);
  for (const behind of stuck.values()) {
    for (const obstacle of behind)
      if (!stuck.has(obstacle)) stuck.set(obstacle, behindOf(obstacle));
  }
  // Then clear those that can move, farthest first, until none can.
  const isStuck = (obstacle: Obstacle): boolean => stuck.has(obstacle);
  for (let before = Infinity; stuck.size < before && stuck.has(waiter);) {
    before = stuck.size;
    for (const [obstacle, behind] of [...stuck].reverse()) {
      // An attempt needs all that it waits for, and a lane only one of its slots.
      const stays = obstacle instanceof Attempt ? behind.some(isStuck) : behind.every(isStuck);
      if (!stays) stuck.delete(obstacle);
    }
  }
  if (!stuck.has(waiter)) return undefined;

  const flows = new Set([...stuck.keys()].map(({ runner }) => runner.name));
  const circle = [...flows, waiter.runner.name].join(' waits on ');
  return new PulseBusError(
    'DEADLOCK',
    `Deadlock: ${circle}, and the slots or the key that the pulse needs are held by deliveries that wait on it. Use send instead of waiting, or raise the flow's concurrency.`,
  );
}

function behindOf(obstacle: Obstacle): Obstacle[] {
  if (!(obstacle instanceof Attempt)) return obstacle.runner.running;
  // Waits for room are left out: none lies on a cycle.
  return [...(obstacle.waits ?? [])].flatMap((wait) =>
    wait instanceof OutcomeWait ? [...wait.deliveries].flatMap(obstaclesTo) : [],
  );
}

/** `delivery` cannot end while any one of these is stuck. */
function obstaclesTo(delivery: Delivery): Obstacle[] {
  const { lane, attempt } = delivery;
  if (attempt && !attempt.ended) return [attempt];
  const obstacles: Obstacle[] = lane.runner.busy >= lane.plan.concurrency ? [lane] : [];
  const keyHolder = lane.line.holderOfKey(delivery)?.attempt;
  if (keyHolder && !keyHolder.ended) obstacles.push(keyHolder);
  return obstacles;
}
