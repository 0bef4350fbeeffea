import type { PulseType } from '../../pulse/pulse';
import type { FlowPlan } from '../contracts/flow-plan';
import { Attempt, type AttemptHost, type Work } from '../delivery/attempt';
import type { FlowState } from '../delivery/lane';
import { Slot, type SlotOwner, type SlotParts } from './slot';

/** How many slots a flow keeps after a burst. */
const KEPT_SLOTS = 64;

export interface AttemptListener<W> {
  /** Called once for each attempt: `result` is its value, or its error if it `failed`. */
  onAttemptEnd(work: W, failed: boolean, result: unknown): void;
}

/** Runs one flow's attempts, wherever the flow lives and whatever carries its pulses. */
export class FlowRunner<W extends Work = Work> implements FlowState, SlotOwner {
  /** How many attempts are running. */
  busy = 0;
  started = 0;
  handled = 0;
  retried = 0;
  deadLettered = 0;
  superseded = 0;
  cancelled = 0;
  readonly name: string;
  readonly waitsOn = new Map<FlowState, number>();
  readonly sends = new Set<PulseType>();

  #firstFree: Slot | undefined;
  readonly #slots = new Set<Slot>();

  constructor(
    readonly plan: FlowPlan,
    readonly host: AttemptHost,
    private readonly slotParts: SlotParts,
    readonly listener: AttemptListener<W>,
  ) {
    this.name = plan.name;
  }

  get running(): Attempt[] {
    return this.#busySlots().map((slot) => slot.attempt!);
  }

  get oldestRunningMs(): number {
    const [oldest] = this.#busySlots();
    return oldest ? Math.max(0, Math.floor(performance.now() - oldest.beganAt)) : 0;
  }

  /** When the latest attempt in any of its slots began, by `performance.now()`. */
  get lastBeganAt(): number {
    return [...this.#slots].reduce((latest, { beganAt }) => Math.max(latest, beganAt), -Infinity);
  }

  everyRunning(test: (attempt: Attempt) => boolean): boolean {
    for (const { attempt } of this.#slots) if (attempt && !test(attempt)) return false;
    return true;
  }

  /** Begins the attempt with this `number`. A synchronous flow has ended by the time this returns. */
  start(work: W, number: number, now = performance.now()): void {
    const slot = this.#firstFree ?? this.#addSlot();
    this.#firstFree = slot.nextFree;
    this.busy++;
    slot.sequence = ++this.started;
    slot.beganAt = now;
    const attempt = (work.attempt = new Attempt(this, work, slot, number));
    if (work.members !== undefined) shareAttempt(work.members, attempt);
    slot.start(attempt);
  }

  free(slot: Slot): void {
    if (this.#firstFree !== undefined && this.#slots.size > KEPT_SLOTS) return this.discard(slot);
    this.busy--;
    slot.nextFree = this.#firstFree;
    this.#firstFree = slot;
  }

  discard(slot: Slot): void {
    this.busy--;
    slot.nextFree = undefined;
    this.#slots.delete(slot);
  }

  /** Ends and aborts the running attempts, and gives their work instead of telling the listener. */
  interrupt(reason: unknown): W[] {
    const attempts = this.#busySlots().map((slot) => slot.cutShort(reason));
    for (const attempt of attempts) attempt.abort(reason);
    return attempts.map((attempt) => attempt.work as W);
  }

  #busySlots(): Slot[] {
    return [...this.#slots].filter((slot) => slot.attempt).sort((a, b) => a.sequence - b.sequence);
  }

  #addSlot(): Slot {
    const slot = new Slot(this, this.slotParts);
    this.#slots.add(slot);
    return slot;
  }
}

function shareAttempt(members: readonly Work[], attempt: Attempt): void {
  for (const member of members) member.attempt = attempt;
}
