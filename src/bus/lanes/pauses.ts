import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import type { FlowClass } from '../../pulse/flow';
import type { Bus } from '../bus';
import { excuseAll } from '../deadlock/release-waits';
import { Lane } from './memory-lane';
import type { AnyLane } from '../sending/router';

/** Which flows are paused. A flow may be paused before `start`, when it has no lane yet. */
export class Pauses {
  readonly #paused = new Set<Lane>();
  #early: [flow: FlowClass | string, paused: boolean][] = [];

  constructor(private readonly bus: Bus) {}

  /** How much work waits for a paused flow. */
  get parked(): number {
    let parked = 0;
    for (const lane of this.#paused) parked += lane.parked;
    return parked;
  }

  set(flow: FlowClass | string, paused: boolean): void {
    const { bus } = this;
    if (!bus.router) return void this.#early.push([flow, paused]);
    for (const lane of find(bus.lanes, flow)) {
      if (bus.closed) return;
      this.#mark(lane, paused);
      if (lane instanceof Lane) bus.scheduler.wake(lane);
      else if (paused) bus.session!.pause(lane.name);
      else if (bus.takesDurableWork) bus.session!.resume(lane.name);
    }
    if (bus.stopping) excuseAll(bus.waits.waits);
    bus.activity.review();
  }

  /** Applies the calls made before `start`. One for an unknown flow throws, and only it is forgotten. */
  applyEarly(lanes: readonly AnyLane[]): void {
    const calls = this.#early;
    this.#early = calls.filter(([flow]) => lanes.some((lane) => isNamed(lane, flow)));
    for (const [flow, paused] of calls) {
      for (const lane of find(lanes, flow)) this.#mark(lane, paused);
    }
  }

  #mark(lane: AnyLane, paused: boolean): void {
    lane.paused = paused;
    if (!(lane instanceof Lane)) return;
    if (paused) this.#paused.add(lane);
    else this.#paused.delete(lane);
  }
}

function isNamed({ plan }: AnyLane, flow: FlowClass | string): boolean {
  return plan.type === flow || plan.name === flow;
}

function find(lanes: readonly AnyLane[], flow: FlowClass | string): AnyLane[] {
  const found = lanes.filter((lane) => isNamed(lane, flow));
  if (found.length > 0) return found;
  const known = lanes.map(({ plan }) => plan.name).join(', ') || 'none';
  throw new PulseBusError(
    'INVALID_FLOW',
    `Cannot pause or resume ${describe(flow)}: the bus has no such flow. Its flows are: ${known}.`,
  );
}
