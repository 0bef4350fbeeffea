import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import type { FlowClass } from '../../pulse/flow';
import type { Lifecycle } from '../contracts/lifecycle';
import type { Lane } from './lane';
import type { Parking } from './parking';

type FlowRef = FlowClass | string;

/** The lanes of one bus, and which are paused. A flow may be paused before `start` gives it a lane. */
export class LaneSet {
  readonly all: Lane[] = [];
  readonly #earlyPauses = new Map<FlowRef, boolean>();

  constructor(
    private readonly lifecycle: Lifecycle,
    private readonly parking: Parking,
  ) {}

  get parked(): number {
    let parked = 0;
    for (const lane of this.parking.lanes) parked += lane.parked;
    return parked;
  }

  /** An early pause of an unknown flow throws, before any lane is added, and only it is forgotten. */
  add(lanes: readonly Lane[]): void {
    const pauses = [...this.#earlyPauses];
    for (const [flow] of pauses)
      if (!lanes.some((lane) => isNamed(lane, flow))) this.#earlyPauses.delete(flow);
    for (const [flow, paused] of pauses) for (const lane of find(lanes, flow)) lane.paused = paused;
    this.#earlyPauses.clear();
    for (const lane of lanes) {
      this.all.push(lane);
      if (lane.paused || lane.gate) this.parking.lanes.add(lane);
    }
  }

  setPaused(flow: FlowRef, paused: boolean): void {
    if (!this.lifecycle.isRouting && this.all.length === 0) {
      // The last call must come last, since a class and a name can mean one flow.
      this.#earlyPauses.delete(flow);
      return void this.#earlyPauses.set(flow, paused);
    }
    const lanes = find(this.all, flow);
    if (this.lifecycle.state === 'stopped') return;
    for (const lane of lanes) {
      lane.setPaused(paused);
      this.parking.lanes.add(lane);
    }
    this.parking.noteParked();
  }

  wakeAll(): void {
    for (const lane of this.all) lane.wake();
  }
}

function isNamed({ plan }: Lane, flow: FlowRef): boolean {
  return plan.type === flow || plan.name === flow;
}

function find(lanes: readonly Lane[], flow: FlowRef): Lane[] {
  const found = lanes.filter((lane) => isNamed(lane, flow));
  if (found.length > 0) return found;
  const known = lanes.map(({ plan }) => plan.name).join(', ') || 'none';
  throw new PulseBusError(
    'INVALID_FLOW',
    `Cannot pause or resume ${describe(flow)}: the bus has no such flow. Its flows are: ${known}.`,
  );
}
