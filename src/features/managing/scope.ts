import type { FlowPlan } from '../../bus/contracts/flow-plan';
import { isObserverFlow } from '../../bus/contracts/observer-flow';
import type { ActionReport, PulsePlace, StoredPulses } from '../../bus/contracts/pulse-place';
import type { BusView } from '../../bus/view';
import { unknownFlow, type FlowRef } from './filters';

/** The flows that one call is about. */
export class Scope {
  /** Those of this bus. */
  readonly plans: readonly FlowPlan[];
  /** The names of those that are, or may be, in the transport. */
  readonly durable: readonly string[];
  /** Whether it names a flow that this bus lacks. */
  readonly isForeign: boolean;

  /** @param sparesObservers Leaves out the flows of audit trails, unless `flow` names one. */
  constructor(
    private readonly bus: BusView,
    private readonly flow: FlowRef | undefined,
    sparesObservers = false,
  ) {
    this.plans = bus.plans.filter(({ name, type }) =>
      flow === undefined
        ? !(sparesObservers && isObserverFlow(type))
        : flow === name || flow === type,
    );
    this.isForeign = flow !== undefined && this.plans.length === 0;
    if (this.isForeign && (typeof flow !== 'string' || !bus.settings.transport))
      throw this.#unknown([]);
    this.durable = this.isForeign
      ? [flow as string]
      : this.plans.flatMap(({ name, durable }) => (durable ? name : []));
  }

  /** With no lane, it is asked about a pulse that never reached a flow. */
  readonly has = (lane: { plan: FlowPlan } | undefined): boolean =>
    lane ? this.plans.includes(lane.plan) : this.flow === undefined;

  /** Calls `work` with the places of its durable flows. With none, that is before this returns. */
  withPlaces<T>(work: (places: PulsePlace[]) => Promise<T>): Promise<T> {
    return this.durable.length === 0
      ? work([])
      : this.withStore((stored) => work(stored.placesOf(this.durable)));
  }

  withStore<T>(work: (stored: StoredPulses) => Promise<T>): Promise<T> {
    return this.bus.withSession(async ({ stored }) => {
      if (this.isForeign) await this.checkIsStored(stored);
      return work(stored);
    });
  }

  /** For a foreign flow. It reads the stored flows afresh. */
  async checkIsStored(stored: StoredPulses): Promise<void> {
    const directory = await stored.directory();
    if (!directory.has(this.flow as string)) throw this.#unknown(directory.flows);
  }

  #unknown(stored: readonly string[]): Error {
    return unknownFlow(this.flow!, [...this.bus.plans.map(({ name }) => name), ...stored]);
  }
}

/** Runs `work`, which tells how many pulses it changes as it goes, and reports them even if it fails. */
export async function reported(
  bus: BusView,
  report: ActionReport,
  work: (onStep: (count: number) => void) => Promise<void>,
): Promise<number> {
  let count = 0;
  try {
    await work((step) => (count += step));
  } catch (error) {
    if (count > 0) bus.report({ ...report, count, incomplete: true });
    throw error;
  }
  bus.report({ ...report, count });
  return count;
}
