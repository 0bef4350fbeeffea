import { CancelledError } from '../../bus/contracts/dead-letter';
import type { PendingPulse } from '../../bus/contracts/managing';
import type {
  Listed,
  PulseAction,
  PulsePlace,
  Reading,
  Selection,
} from '../../bus/contracts/pulse-place';
import type { Envelope } from '../../bus/delivery/envelope';
import type { LaneState } from '../../bus/delivery/lane';
import type { Pending, PendingDeliveries } from '../../bus/pending';
import { nextTurn, SliceMeter } from '../../core/time-slice';
import { commonFieldsOf, matches, MEMORY, pageOf } from './in-memory';

/** A delivery gets its position when it is first listed, so one that never is costs nothing. */
const positions = new WeakMap<Pending, number>();
let lastPosition = 0;
/** A call that changes no more than this many is one step, so no flow sees it half done. */
const MIN_SLICE = 1000;

/** The pulses that some flows in memory have yet to handle. */
export class MemoryPending implements PulsePlace {
  readonly name = MEMORY;

  constructor(
    private readonly pending: PendingDeliveries,
    private readonly isChosen: (lane: LaneState) => boolean,
  ) {}

  read(selection: Selection, reading: Reading): Promise<{ listed: Listed[]; next?: string }> {
    const selected = this.#select(selection);
    const unseen = selected.filter((one) => !positions.has(one));
    unseen.sort(
      (a, b) => sentAt(a) - sentAt(b) || this.#dueAt(a) - this.#dueAt(b) || a.sequence - b.sequence,
    );
    for (const delivery of unseen) positions.set(delivery, ++lastPosition);
    const listedOf = (one: Pending): Omit<Listed, 'position'> => ({
      item: this.#itemOf(one),
      time: sentAt(one),
    });
    return Promise.resolve(pageOf(selected, reading, (one) => positions.get(one)!, listedOf));
  }

  count(selection: Selection): Promise<number> {
    return Promise.resolve(this.#select(selection).length);
  }

  change(
    selection: Selection,
    { kind }: PulseAction,
    onStep: (count: number) => void,
  ): Promise<void> {
    const selected = this.#select(selection);
    if (kind === 'cancel') return this.#cancel(selected, onStep);
    selected.sort((a, b) => this.#dueAt(a) - this.#dueAt(b));
    return inSlices(selected, (one) => this.pending.runNow(one), onStep);
  }

  /**
   * Chooses now what a transaction is to cancel when it commits. The bus learns of a commit a little
   * late, and must not take what was sent after it.
   */
  prepareCancel(selection: Selection): {
    count: number;
    commit(onStep: (count: number) => void): Promise<void>;
  } {
    const selected = this.#select(selection);
    const sends = new Set<Envelope>(this.pending.uncommitted);
    for (const { envelope } of selected) sends.add(envelope);
    const chosen = (): Pending[] =>
      this.#select(selection).filter(({ envelope }) => sends.has(envelope));
    return { count: selected.length, commit: (onStep) => this.#cancel(chosen(), onStep) };
  }

  /** Those that have begun go last, or each would free its slot for one that is about to be cancelled. */
  #cancel(selected: readonly Pending[], onStep: (count: number) => void): Promise<void> {
    const reason = new CancelledError();
    const hasBegun = ({ isQueued, attempts, postponed }: Pending): boolean =>
      !isQueued && attempts + postponed > 0;
    const ordered = selected.filter((one) => !hasBegun(one)).concat(selected.filter(hasBegun));
    return inSlices(ordered, (one) => this.pending.cancel(one, reason), onStep);
  }

  #select(selection: Selection): Pending[] {
    const { pending } = this;
    return pending
      .list(this.isChosen, selection.tag)
      .filter(
        (one) =>
          selection.states.includes(pending.stateOf(one)!) &&
          matches(selection, one.envelope, sentAt(one)),
      );
  }

  /** In epoch milliseconds. A pulse that never had to wait has only the time of its making. */
  #dueAt(delivery: Pending): number {
    const dueAt = this.pending.dueAt(delivery);
    return dueAt === undefined ? sentAt(delivery) : Date.now() - performance.now() + dueAt;
  }

  #itemOf(delivery: Pending): PendingPulse {
    const { envelope, lane, past } = delivery;
    const failure = past?.history.at(-1);
    return {
      ...commonFieldsOf(envelope),
      flow: lane.plan.name,
      state: this.pending.stateOf(delivery)!,
      dueAt: new Date(Math.round(this.#dueAt(delivery))),
      attempts: past?.failures ?? 0,
      ...(failure && { error: failure.error }),
    };
  }
}

/** A send in memory reads no clock, so the time at which its pulse was made stands in. */
function sentAt({ envelope }: Pending): number {
  return envelope.pulse.pulseTime;
}

/** It begins before it returns, and the event loop gets a turn every few milliseconds. */
async function inSlices(
  deliveries: readonly Pending[],
  act: (delivery: Pending) => boolean,
  onStep: (count: number) => void,
): Promise<void> {
  const meter = new SliceMeter();
  for (const [index, delivery] of deliveries.entries()) {
    if (index >= MIN_SLICE && meter.sliceIsSpent()) await nextTurn();
    if (act(delivery)) onStep(1);
  }
}
