import { backoffMs, shouldRetry } from '../../core/retry';
import type { PulseType } from '../../pulse/pulse';
import { Attempt, type Job } from '../delivery/attempt';
import type { Bus } from '../bus';
import { stating } from '../echo';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import { Slot } from './slot';

/** How many slots a flow keeps after a burst. */
const KEPT_SLOTS = 64;

export interface AttemptListener<J> {
  /** Called once for each attempt: `result` is its value, or its error if it `failed`. */
  onAttemptEnd(job: J, failed: boolean, result: unknown): void;
}

/** Runs one flow's attempts, wherever the flow lives and whatever carries its pulses. */
export class Runner<J extends Job = Job> {
  /** How many attempts are running. */
  busy = 0;
  handled = 0;
  retried = 0;
  deadLettered = 0;
  readonly name: string;
  /** The flows that its running attempts wait on, each with the number of deliveries waited on. */
  readonly waitsOn = new Map<Runner, number>();
  /** The pulse classes that it has been seen to send. */
  readonly sends = new Set<PulseType>();

  #started = 0;
  #firstFree: Slot | undefined;
  readonly #slots = new Set<Slot>();
  readonly #invoker: Invoker;

  constructor(
    readonly bus: Bus,
    readonly plan: FlowPlan,
    invoker: Invoker,
    readonly listener: AttemptListener<J>,
  ) {
    this.name = plan.name;
    this.#invoker = invoker;
  }

  /** The running attempts, oldest first. */
  get running(): Attempt[] {
    const busy = [...this.#slots].filter((slot) => slot.attempt);
    return busy.sort((a, b) => a.sequence - b.sequence).map((slot) => slot.attempt!);
  }

  /** Begins the attempt with this `number`. A synchronous flow has ended by the time this returns. */
  start(job: J, number: number): void {
    const slot = this.#firstFree ?? this.#addSlot();
    this.#firstFree = slot.nextFree;
    this.busy++;
    slot.sequence = ++this.#started;
    const attempt = (job.attempt = new Attempt(this, job, slot, number));
    if (job.members !== undefined) shareAttempt(job.members, attempt);
    slot.start(attempt);
  }

  /** Takes back a slot whose flow has answered. */
  free(slot: Slot): void {
    if (this.#firstFree !== undefined && this.#slots.size > KEPT_SLOTS) return this.retire(slot);
    this.busy--;
    slot.nextFree = this.#firstFree;
    this.#firstFree = slot;
  }

  /** Lets go of a busy slot for good. */
  retire(slot: Slot): void {
    this.busy--;
    slot.nextFree = undefined;
    this.#slots.delete(slot);
  }

  /** The pause before the next attempt at `job`, or `undefined` if `error` is final. */
  planRetry(job: J, error: unknown): number | undefined {
    const { retry } = this.plan;
    const { attempt } = job.attempt!;
    if (!retry || !shouldRetry(retry, attempt, error)) return undefined;
    const delayMs = backoffMs(retry, attempt);
    this.retried += job.members?.length ?? 1;
    stating(job.envelope.ties.echo, () => this.bus.monitor.retrying(this, job, error, delayMs));
    return delayMs;
  }

  /** Ends and aborts the running attempts, and gives their jobs instead of telling the listener. */
  interrupt(reason: unknown): J[] {
    const { running } = this;
    for (const attempt of running) attempt.slot!.cutShort(reason);
    for (const attempt of running) attempt.abort(reason);
    return running.map((attempt) => attempt.job as J);
  }

  #addSlot(): Slot {
    const slot = new Slot(this, this.#invoker);
    this.#slots.add(slot);
    return slot;
  }
}

function shareAttempt(members: readonly Job[], attempt: Attempt): void {
  for (const member of members) member.attempt = attempt;
}
