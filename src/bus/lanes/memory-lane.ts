import type { AsyncResource } from 'node:async_hooks';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { invalidOption } from '../../core/options';
import { Stride } from '../../core/time-slice';
import type { Pulse } from '../../pulse/pulse';
import { captureContext } from '../delivery/async-context';
import type { Bus } from '../bus';
import type { DeadLetter } from '../contracts/dead-letter';
import { BadKey, Delivery, type Key } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import { excuseAll } from '../deadlock/release-waits';
import type { FlowPlan } from '../contracts/flow-plan';
import { isInLine, Line } from '../queues/ready-queue';
import type { Invoker } from '../contracts/flow-source';
import { Retries } from '../queues/retries';
import { Runner } from '../execution/flow-runner';
import { Waitlist } from '../queues/waitlist';

/** One in-memory flow's queue and its rules: capacity, slots and retries. */
export class Lane {
  readonly runner: Runner<Delivery>;
  readonly line: Line;
  paused = false;
  /** The lane that the scheduler drains after it. */
  nextScheduled: Lane | undefined = undefined;

  // Both are made when first needed.
  #waitlist: Waitlist | undefined;
  #retries: Retries | undefined;
  /** A delivery between attempts keeps its slot, except where that would hold up other keys. */
  readonly #maxBegun: number;
  readonly #stride = new Stride();
  // Copied from the plan, which a pulse then need not touch.
  readonly #capacity: number;
  readonly #concurrency: number;
  readonly #keyOf: FlowPlan['key'];
  #begun = 0;
  #draining = false;
  #fullError: PulseBusError | undefined;

  constructor(
    protected readonly bus: Bus,
    readonly plan: FlowPlan,
    invoker: Invoker,
  ) {
    this.line = new Line(plan);
    ({ capacity: this.#capacity, concurrency: this.#concurrency, key: this.#keyOf } = plan);
    this.#maxBegun = plan.concurrency + (plan.key ? plan.capacity : 0);
    this.runner = new Runner<Delivery>(bus, plan, invoker, this);
  }

  /** Pulses that wait for a first attempt, or for another. */
  get queued(): number {
    return this.line.size + countPulses(this.#retries?.list() ?? []);
  }

  /** Pulses in running attempts. */
  get running(): number {
    return countPulses(this.runner.running.map((attempt) => attempt.job));
  }

  /** Deliveries that count as work in hand but cannot move, since the flow is paused. */
  get parked(): number {
    return this.paused ? this.line.size + this.#begun - this.runner.busy : 0;
  }

  /** One error serves all drops: a stack trace for each would make shedding load the slow path. */
  get fullError(): PulseBusError {
    return (this.#fullError ??= this.refusal());
  }

  refusal(): PulseBusError {
    return new PulseBusError(
      'BUS_FULL',
      `Flow ${this.plan.name} is full (capacity ${this.plan.capacity}, whenFull '${this.plan.whenFull}'). Raise its capacity or concurrency, or send more slowly.`,
    );
  }

  /** Makes a delivery, not yet queued. Call it in the sender's async context. */
  prepare(envelope: Envelope): Delivery {
    const key = this.#keyOf === undefined ? undefined : this.#keyFor(envelope.pulse, this.#keyOf);
    return new Delivery(envelope, this, key, this.contextForDelivery());
  }

  hasRoomFor(delivery: Delivery): boolean {
    return this.line.size < this.#capacity || this.#fitsInFullLine(delivery);
  }

  /** Queues a delivery that there is room for. Runs no user code. */
  add(delivery: Delivery): void {
    this.line.add(delivery);
    this.bus.activity.begin();
    // With no slot free, the end of an attempt will drain it.
    if (this.runner.busy < this.#concurrency) this.bus.scheduler.wake(this);
  }

  addBeyondCapacity(delivery: Delivery): void {
    (this.#waitlist ??= new Waitlist(this.line, this.#capacity, this.bus.overflow)).add(delivery);
    this.add(delivery);
  }

  /** Takes a waiting delivery out of the line, for the caller to bury. It still counts as activity. */
  evict(delivery: Delivery): void {
    this.line.remove(delivery);
    this.#waitlist?.giveRoomOf(delivery);
  }

  /** Starts deliveries while there are slots for them, and time in the slice. */
  drain(): void {
    this.#draining = true;
    for (;;) {
      const isRetry = this.#canRetry();
      if (!isRetry && !this.canBegin()) break;
      if (this.#stride.sliceIsSpent()) {
        this.bus.scheduler.wakeLater(this);
        break;
      }
      const delivery = isRetry ? this.#retries!.takeDue() : this.#begin();
      this.runner.start(delivery, delivery.attempts + 1);
    }
    this.#draining = false;
  }

  onAttemptEnd(delivery: Delivery, failed: boolean, result: unknown): void {
    this.attemptEnded(delivery, failed, result);
    if (!this.#draining && (this.line.size > 0 || this.#canRetry())) this.drain();
  }

  /** Ends all that it holds as dead letters. */
  shutDown(error: unknown): void {
    this.paused = true;
    const begun = [...this.runner.interrupt(error), ...(this.#retries?.takeAll() ?? [])];
    for (const delivery of begun) this.bury(delivery, 'shutdown', error);
    for (const delivery of this.line.list()) {
      // A hook may have cancelled its send meanwhile.
      if (!isInLine(delivery)) continue;
      this.evict(delivery);
      this.bus.ledger.bury(delivery, 'shutdown', error);
      this.bus.activity.end();
    }
  }

  protected contextForDelivery(): AsyncResource | undefined {
    if (!this.bus.settings.asyncContext) return undefined;
    return this.plan.inheritContext ? captureContext() : this.bus.contextOfStart();
  }

  protected freeSlots(): number {
    if (this.paused) return 0;
    const taken = this.runner.busy + (this.#retries?.due ?? 0);
    return Math.max(0, Math.min(this.#concurrency - taken, this.#maxBegun - this.#begun));
  }

  protected canBegin(): boolean {
    return this.line.ready > 0 && this.freeSlots() > 0;
  }

  protected take(): Delivery {
    const delivery = this.line.take();
    this.#waitlist?.giveRoomOf(delivery);
    return delivery;
  }

  protected attemptEnded(delivery: Delivery, failed: boolean, result: unknown): void {
    if (failed) return this.#retryOrBury(delivery, result);
    this.bus.ledger.handled(delivery, result);
    this.finish(delivery);
  }

  #retryOrBury(delivery: Delivery, error: unknown): void {
    const delayMs = this.runner.planRetry(delivery, error);
    if (delayMs === undefined) return this.bury(delivery, 'failed', error);
    (this.#retries ??= new Retries(() => this.bus.scheduler.wake(this))).add(delivery, delayMs);
    if (this.paused && this.bus.stopping) excuseAll(this.bus.waits.waits);
    this.bus.activity.review();
  }

  /** Ends a delivery that has begun as a dead letter. */
  protected bury(delivery: Delivery, reason: DeadLetter['reason'], error: unknown): void {
    this.bus.ledger.bury(delivery, reason, error);
    this.finish(delivery);
  }

  protected finish(delivery: Delivery): void {
    // A follow-up's context holds its sender's attempt: kept, a long chain would never be freed.
    delivery.context = undefined;
    // One that has waited long is in the old generation, from where it would keep its attempt alive.
    delivery.attempt = undefined;
    this.#begun--;
    this.line.release(delivery);
    this.bus.activity.end();
  }

  /** Flows start off the sender's stack, so some that are in line already have a slot waiting. */
  #fitsInFullLine(delivery: Delivery): boolean {
    const { line } = this;
    if (delivery.key instanceof BadKey) return true;
    const free = this.freeSlots();
    if (line.ready < free && line.keyIsFree(delivery)) return true;
    const waiting = line.size - Math.min(line.ready, free);
    return !this.#waitlist?.size && waiting < this.#capacity;
  }

  #begin(): Delivery {
    this.#begun++;
    return this.take();
  }

  #canRetry(): boolean {
    const retries = this.#retries;
    if (retries === undefined) return false;
    return retries.due > 0 && !this.paused && this.runner.busy < this.#concurrency;
  }

  #keyFor(pulse: Pulse, keyOf: (pulse: Pulse) => unknown): Key | BadKey {
    try {
      const key = keyOf(pulse);
      if (typeof key === 'string' || typeof key === 'number') return key;
      const problem = `"key" must give a string or a number, but gave ${describe(key)}.`;
      return new BadKey(invalidOption(`Flow ${this.plan.name}`, problem));
    } catch (error) {
      return new BadKey(error);
    }
  }
}

function countPulses(jobs: readonly { members: readonly unknown[] | undefined }[]): number {
  return jobs.reduce((count, job) => count + (job.members?.length ?? 1), 0);
}
