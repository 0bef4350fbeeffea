import type { AsyncResource } from 'node:async_hooks';
import { Deque } from '../core/deque';
import { describe } from '../core/describe';
import { PulseBusError } from '../core/errors';
import { invalidOption } from '../core/options';
import { Roster } from '../core/roster';
import { Stride } from '../core/time-slice';
import type { Pulse } from '../pulse/pulse';
import { captureContext } from './async-context';
import type { Bus } from './bus';
import type { DeadLetter } from './dead-letter';
import { BadKey, Delivery, type Key } from './delivery';
import type { Envelope } from './envelope';
import { excuseAll } from './excuse';
import type { FlowPlan } from './flow-plan';
import { isInLine, Line } from './line';
import type { Invoker } from './ports';
import { Runner } from './runner';

/** One in-memory flow's queue and its rules: capacity, slots and retries. */
export class Lane {
  readonly runner: Runner<Delivery>;
  readonly line: Line;
  paused = false;
  /** Whether the scheduler is going to drain it. */
  scheduled = false;

  /** Deliveries that are in line beyond capacity. */
  readonly #overflowing = new Roster<Delivery>(isOverflow);
  /** Deliveries between attempts: each with its timer, until it is due. */
  readonly #backingOff = new Map<Delivery, NodeJS.Timeout>();
  readonly #dueAgain = new Deque<Delivery>();
  /** A delivery between attempts keeps its slot, except where that would hold up other keys. */
  readonly #maxBegun: number;
  readonly #stride = new Stride();
  #begun = 0;
  #draining = false;
  #fullError: PulseBusError | undefined;

  constructor(
    protected readonly bus: Bus,
    readonly plan: FlowPlan,
    invoker: Invoker,
  ) {
    this.line = new Line(plan);
    this.#maxBegun = plan.concurrency + (plan.key ? plan.capacity : 0);
    this.runner = new Runner<Delivery>(bus, plan, invoker, this);
  }

  /** Pulses that wait for a first attempt, or for another. */
  get queued(): number {
    return this.line.size + countPulses([...this.#backingOff.keys(), ...this.#dueAgain]);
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
    const key = this.plan.key && this.#keyOf(envelope.pulse, this.plan.key);
    return new Delivery(envelope, this, key, this.contextForDelivery());
  }

  hasRoomFor(delivery: Delivery): boolean {
    return this.line.size < this.plan.capacity || this.#fitsInFullLine(delivery);
  }

  /** Queues `delivery`, beyond capacity if need be. Runs no user code. */
  add(delivery: Delivery): void {
    if (!this.hasRoomFor(delivery)) this.#enterOverflow(delivery);
    this.line.add(delivery);
    this.bus.activity.begin();
    this.bus.scheduler.wake(this);
  }

  /** Takes a waiting delivery out of the line, for the caller to bury. It still counts as activity. */
  evict(delivery: Delivery): void {
    this.line.remove(delivery);
    this.#leftLine(delivery);
  }

  /** Starts deliveries while there are slots for them, and time in the slice. */
  drain(): void {
    this.#draining = true;
    while (this.#canRetry() || this.canBegin()) {
      if (this.#stride.sliceIsSpent()) {
        this.bus.scheduler.wakeLater(this);
        break;
      }
      const delivery = this.#canRetry() ? this.#dueAgain.shift()! : this.#begin();
      this.runner.start(delivery, delivery.attempts + 1);
    }
    this.#draining = false;
  }

  onAttemptEnd(delivery: Delivery, failed: boolean, result: unknown): void {
    this.attemptEnded(delivery, failed, result);
    if (!this.#draining && this.line.size + this.#dueAgain.size > 0) this.drain();
  }

  /** Ends all that it holds as dead letters. */
  shutDown(error: unknown): void {
    this.paused = true;
    for (const timer of this.#backingOff.values()) clearTimeout(timer);
    const begun = [
      ...this.runner.interrupt(error),
      ...this.#dueAgain.takeAll(),
      ...this.#backingOff.keys(),
    ];
    this.#backingOff.clear();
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
    const taken = this.runner.busy + this.#dueAgain.size;
    return Math.max(0, Math.min(this.plan.concurrency - taken, this.#maxBegun - this.#begun));
  }

  protected canBegin(): boolean {
    return this.line.ready > 0 && this.freeSlots() > 0;
  }

  protected take(): Delivery {
    const delivery = this.line.take();
    this.#leftLine(delivery);
    return delivery;
  }

  protected attemptEnded(delivery: Delivery, failed: boolean, result: unknown): void {
    if (!failed) {
      this.bus.ledger.handled(delivery, result);
      return this.finish(delivery);
    }
    const delayMs = this.runner.planRetry(delivery, result);
    if (delayMs === undefined) this.bury(delivery, 'failed', result);
    else this.#retry(delivery, delayMs);
  }

  #retry(delivery: Delivery, delayMs: number): void {
    const comeDue = (): void => {
      this.#backingOff.delete(delivery);
      this.#dueAgain.push(delivery);
      this.bus.scheduler.wake(this);
    };
    if (delayMs === 0) comeDue();
    else this.#backingOff.set(delivery, setTimeout(comeDue, delayMs));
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

  /** Gives the room that `delivery` has left to those beyond capacity, oldest first. */
  #leftLine(delivery: Delivery): void {
    const overflowing = this.#overflowing;
    if (delivery.overflow) this.#leaveOverflow(delivery);
    while (overflowing.size > 0 && this.line.size - overflowing.size < this.plan.capacity)
      this.#leaveOverflow(overflowing.oldest!);
  }

  #enterOverflow(delivery: Delivery): void {
    delivery.overflow = true;
    this.#overflowing.add(delivery);
    this.bus.overflow.enter(delivery);
  }

  #leaveOverflow(delivery: Delivery): void {
    delivery.overflow = false;
    this.#overflowing.noteDeparture();
    this.bus.overflow.leave(delivery);
  }

  /** Flows start off the sender's stack, so some that are in line already have a slot waiting. */
  #fitsInFullLine(delivery: Delivery): boolean {
    const { line } = this;
    if (delivery.key instanceof BadKey) return true;
    const free = this.freeSlots();
    if (line.ready < free && line.keyIsFree(delivery)) return true;
    const waiting = line.size - Math.min(line.ready, free);
    return this.#overflowing.size === 0 && waiting < this.plan.capacity;
  }

  #begin(): Delivery {
    this.#begun++;
    return this.take();
  }

  #canRetry(): boolean {
    return (
      this.#dueAgain.size > 0 && !this.paused && this.runner.busy < this.plan.concurrency
    );
  }

  #keyOf(pulse: Pulse, keyOf: (pulse: Pulse) => unknown): Key | BadKey {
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

function isOverflow(delivery: Delivery): boolean {
  return delivery.overflow;
}

function countPulses(jobs: readonly { members: readonly unknown[] | undefined }[]): number {
  return jobs.reduce((count, job) => count + (job.members?.length ?? 1), 0);
}
