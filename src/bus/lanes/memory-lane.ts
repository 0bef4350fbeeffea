import type { AsyncResource } from 'node:async_hooks';
import { PulseBusError } from '../../core/errors';
import { SliceMeter } from '../../core/time-slice';
import type { Pulse } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import type { FlowPlan, Key } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import type { Outcome } from '../contracts/transport';
import { BadKey, Delivery } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import type { QueueState } from '../delivery/lane';
import type { LaneScheduler, Schedulable } from '../queues/lane-scheduler';
import type { Overflow } from '../queues/overflow';
import { Postponements } from '../queues/postponements';
import { ReadyQueue } from '../queues/ready-queue';
import { Retries } from '../queues/retries';
import { Waitlist } from '../queues/waitlist';
import { countPulses, Lane, type LaneParts } from './lane';
import type { Parking } from './parking';
import { resultOf, type ArrivalPolicy, type KeyControl } from './policies';

export interface MemoryLaneParts extends LaneParts {
  readonly scheduler: LaneScheduler;
  readonly overflow: Overflow;
  readonly parking: Parking;
}

/** How often a growing queue is measured against the heap, as a mask of its size. */
const SIZE_CHECK_MASK = 15;

/** One in-memory flow's queue and its rules: capacity, slots and retries. */
export class MemoryLane extends Lane<Delivery> implements QueueState, Schedulable, KeyControl {
  readonly queue: ReadyQueue;
  nextToRun: Schedulable | undefined = undefined;

  // These are made when first needed.
  #waitlist: Waitlist | undefined;
  #retries: Retries | undefined;
  #postponed: Postponements | undefined;
  readonly #arrivals: ArrivalPolicy | undefined;
  /** A delivery between attempts keeps its slot, except where that would hold up other keys. */
  readonly #maxBegun: number;
  readonly #meter = new SliceMeter();
  // These are copied from the plan, which a pulse then need not touch.
  readonly #capacity: number;
  readonly #concurrency: number;
  readonly #isKeyed: boolean;
  readonly #hasContexts: boolean;
  /** Whether a pulse that finds the queue empty, and a slot and its key free, is sure to begin at once. */
  readonly #isPrompt: boolean;
  #begun = 0;
  #isStarting = false;
  /** How many attempts had begun when its gate was last found to park it, or -1. */
  #parkedAfter = -1;
  #fullError: PulseBusError | undefined;

  constructor(
    plan: FlowPlan,
    invoker: Invoker,
    protected readonly parts: MemoryLaneParts,
  ) {
    super(plan, invoker, parts);
    this.queue = new ReadyQueue(plan);
    ({ capacity: this.#capacity, concurrency: this.#concurrency } = plan);
    this.#hasContexts = parts.contexts.isOn;
    this.#isKeyed = plan.key !== undefined;
    this.#maxBegun = plan.concurrency + (plan.key ? plan.capacity : 0);
    this.#arrivals = parts.policies.arrivalPolicy(plan, this);
    this.#isPrompt = !this.#arrivals && !plan.batch;
  }

  get queued(): number {
    return (
      this.queue.size + countPulses(this.#retries?.list() ?? []) + (this.#postponed?.size ?? 0)
    );
  }

  /** With nothing begun, pulses wait only by design: for a debounce, a batch to fill or a postponed key. */
  override get heldAt(): number {
    return this.#begun === 0 ? Infinity : super.heldAt;
  }

  get oldestWaitingMs(): number {
    const queuedAt = this.queue.findOldest()?.queuedAt ?? -1;
    return queuedAt < 0 ? 0 : Math.floor(performance.now()) - queuedAt;
  }

  get isSaturated(): boolean {
    return this.runner.busy >= this.#concurrency;
  }

  get isParked(): boolean {
    return this.paused || this.parts.parking.outlasts(this.gate);
  }

  get parked(): number {
    return this.isParked ? this.queue.size + this.#begun - this.runner.busy : this.queue.suspended;
  }

  get isDraining(): boolean {
    return this.parts.parking.isDraining;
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

  unparkedWork(): Delivery[] {
    const running = this.runner.running.map(({ work }) => work as Delivery);
    if (this.isParked) return running;
    const queued = this.queue.list().filter((one) => !this.holderOfKey(one)?.isPostponed);
    return running.concat(this.#retries?.list() ?? [], queued);
  }

  holderOfKey(delivery: Delivery): Delivery | undefined {
    return this.queue.holderOfKey(delivery);
  }

  /** The delivery that makes room for `_newcomer`, in a full flow that drops its oldest. */
  oldestRivalOf(_newcomer: Delivery): Delivery {
    return this.queue.oldest!;
  }

  holdKey(key: Key, held: Delivery | undefined): void {
    this.queue.holdKey(key, held);
    if (!held) this.parts.scheduler.wake(this);
  }

  wake(): void {
    this.#parkedAfter = -1;
    if (this.isDraining) {
      this.#arrivals?.flush();
      this.#postponed?.releaseDue();
    }
    const next = this.queue.size === 1 && this.queue.findOldest();
    if (next && next.envelope.queuedAt < 0) this.#noteWaiting(next);
    else if (this.queue.size > 0) this.parts.backlogs.watch(this);
    this.parts.scheduler.wake(this);
  }

  /** Makes a delivery, not yet queued. Call it in the sender's async context. */
  prepare(envelope: Envelope): Delivery<MemoryLane> {
    const key = this.#isKeyed ? this.#keyOrFailure(envelope.pulse) : undefined;
    return new Delivery(
      envelope,
      this,
      key,
      this.#hasContexts ? this.contextForDelivery() : undefined,
    );
  }

  hasRoomFor(delivery: Delivery): boolean {
    return this.queue.size < this.#capacity || this.#fitsInFullQueue(delivery);
  }

  /** Queues a delivery that there is room for. */
  add(delivery: Delivery): void {
    const size = this.queue.add(delivery);
    this.activity.begin();
    const isAlone = size + this.#begun === 1;
    const isNext =
      isAlone || (size === 1 && this.#begun < this.#concurrency && this.queue.ready === 1);
    if (!isNext || !this.#isPrompt || this.paused || this.gate !== undefined)
      this.#noteWaiting(delivery);
    // With no slot free, the end of an attempt will start it.
    if (this.runner.busy < this.#concurrency) this.parts.scheduler.wake(this);
    if (this.#arrivals !== undefined) this.#arrive(this.#arrivals, delivery);
  }

  addBeyondCapacity(delivery: Delivery): void {
    this.#waitlist ??= new Waitlist(this.queue, this.#capacity, this.parts.overflow);
    this.#waitlist.add(delivery);
    this.add(delivery);
  }

  /** Takes a waiting delivery out of the queue, for the caller to end. It still counts as activity. */
  evict(delivery: Delivery): void {
    this.queue.remove(delivery);
    this.#waitlist?.giveRoomOf(delivery);
    this.#arrivals?.evicted(delivery);
    if (this.queue.size + this.#begun === 0) this.gate?.rest();
  }

  /** Ends a delivery that has begun, if it is between attempts, or else tells its attempt to end. */
  cancel(delivery: Delivery, reason: unknown): void {
    if (delivery.isPostponed) this.#endPostponed(delivery, 'dropped', reason);
    else if (this.#retries?.remove(delivery)) this.deadLetter(delivery, 'dropped', reason);
    else return delivery.runningAttempt?.abort(reason);
    this.parts.scheduler.wake(this);
  }

  /** Starts deliveries while there are slots for them, and time in the slice. */
  startReady(): void {
    this.#isStarting = true;
    for (;;) {
      const isRetry = this.#canRetry();
      if (!isRetry && !this.canBegin()) break;
      if (this.#meter.sliceIsSpent()) {
        this.parts.scheduler.wakeLater(this);
        break;
      }
      const delivery = isRetry ? this.#retries!.takeDue() : this.#begin();
      this.gate?.started(delivery);
      this.runner.start(delivery, delivery.attempts + 1);
    }
    this.#isStarting = false;
    if (this.gate !== undefined) this.#waitForGate();
  }

  onAttemptEnd(delivery: Delivery, failed: boolean, result: unknown): void {
    this.gate?.ended(delivery, resultOf(failed, delivery.isWithdrawn), result);
    if (failed) this.attemptFailed(delivery, result);
    else this.attemptSucceeded(delivery, result);
    if (!this.#isStarting && (this.queue.size > 0 || this.#begun > this.runner.busy))
      this.startReady();
  }

  shutDown(error: unknown): void {
    this.paused = true;
    this.gate?.rest();
    const running = this.runner.interrupt(error);
    const retrying = this.#retries?.list().filter((one) => this.#retries!.remove(one)) ?? [];
    for (const delivery of running.concat(retrying)) this.deadLetter(delivery, 'shutdown', error);
    // A hook may cancel the send of any of the rest meanwhile.
    for (const delivery of this.#postponed?.list() ?? [])
      if (delivery.isPostponed) this.#endPostponed(delivery, 'shutdown', error);
    for (const delivery of this.queue.list()) {
      if (!delivery.isQueued) continue;
      this.evict(delivery);
      this.ledger.deadLetter(delivery, 'shutdown', error);
      this.activity.end();
    }
  }

  protected contextForDelivery(): AsyncResource | undefined {
    const { contexts } = this.parts;
    return this.plan.inheritContext ? contexts.ofCaller() : contexts.ofStart();
  }

  protected canBegin(): boolean {
    return this.queue.ready > 0 && this.#freeSlots() > 0;
  }

  protected take(): Delivery {
    const delivery = this.queue.take();
    this.#waitlist?.giveRoomOf(delivery);
    return delivery;
  }

  protected attemptSucceeded(delivery: Delivery, value: unknown): void {
    this.ledger.handled(delivery, value);
    this.finish(delivery);
  }

  protected attemptFailed(delivery: Delivery, error: unknown): void {
    if (delivery.isWithdrawn) return this.deadLetter(delivery, 'dropped', error);
    const pauseMs = this.follow(delivery, this.judge(delivery, error)[0]!);
    if (pauseMs !== undefined) this.retryAfter(delivery, pauseMs);
    else if (delivery.isPostponed || delivery.isQueued) this.#leaveSlot();
    else this.finish(delivery);
    // `retry.when`, or whoever was told of the retry, may have withdrawn it.
    if (delivery.isWithdrawn) this.cancel(delivery, error);
  }

  /** Acts on one pulse's outcome. Gives the pause before its next attempt, if it keeps its slot for that. */
  protected follow(delivery: Delivery, outcome: Outcome): number | undefined {
    if (outcome.kind === 'postponed') return this.#postpone(delivery, outcome.delayMs);
    if ('error' in outcome) delivery.noteFailure(outcome.error);
    if (outcome.kind === 'retry') return outcome.delayMs;
    if (outcome.kind === 'dead-letter') this.ledger.deadLetter(delivery, 'failed', outcome.error);
    else this.ledger.handled(delivery, undefined);
    return undefined;
  }

  /** Queues a delivery again after its postponement. It was accepted, so it needs no room. */
  protected requeue(delivery: Delivery): void {
    delivery.past!.requeuedAt = Math.floor(performance.now());
    this.queue.putBack(delivery);
    this.activity.begin();
    this.parts.backlogs.watch(this);
    this.parts.scheduler.wake(this);
  }

  protected retryAfter(delivery: Delivery, delayMs: number): void {
    (this.#retries ??= new Retries(() => this.parts.scheduler.wake(this))).add(delivery, delayMs);
    if (this.isParked) this.parts.parking.noteParked();
  }

  /** Ends a delivery that has begun as a dead letter. */
  protected deadLetter(delivery: Delivery, reason: DeadLetter['reason'], error: unknown): void {
    this.ledger.deadLetter(delivery, reason, error);
    this.finish(delivery);
  }

  protected finish(delivery: Delivery): void {
    // A follow-up's context holds its sender's attempt, so a long chain would never be freed.
    delivery.context = undefined;
    // One that has waited long is in the old generation, from where it would keep its attempt alive.
    delivery.attempt = undefined;
    this.queue.release(delivery);
    this.#leaveSlot();
  }

  #leaveSlot(): void {
    this.#begun--;
    this.activity.end();
  }

  /** While the bus holds all that `maxWaiting` allows, the delivery keeps its slot, which slows its senders. */
  #postpone(delivery: Delivery, delayMs: number): number | undefined {
    const { overflow, parking } = this.parts;
    delivery.notePostponement();
    parking.lanes.add(this);
    if (delivery.isWithdrawn) {
      const reason: unknown = delivery.envelope.metadata.withdrawOn!.reason;
      return void this.ledger.deadLetter(delivery, 'dropped', reason);
    }
    if (overflow.isFull) return delayMs;
    if (delayMs === 0) return void this.requeue(delivery);
    this.queue.suspend(delivery);
    (this.#postponed ??= new Postponements(overflow, (due) => this.requeue(due))).add(
      delivery,
      delayMs,
    );
    return void parking.noteParked();
  }

  #endPostponed(delivery: Delivery, reason: DeadLetter['reason'], error: unknown): void {
    this.#postponed!.remove(delivery);
    this.queue.release(delivery);
    this.ledger.deadLetter(delivery, reason, error);
  }

  #freeSlots(): number {
    if (this.paused) return 0;
    const idle = this.#concurrency - this.runner.busy;
    const free = Math.min(idle, this.#maxBegun - this.#begun);
    if (this.#retries === undefined && this.gate === undefined) return free;
    const startable = Math.min(idle, this.gate?.allowance ?? Infinity);
    return Math.max(0, Math.min(free, startable - (this.#retries?.due ?? 0)));
  }

  /** Flows start off the sender's stack, so some that are queued already have a slot waiting. */
  #fitsInFullQueue(delivery: Delivery): boolean {
    const { queue } = this;
    if (delivery.key instanceof BadKey) return true;
    if (this.#arrivals) return this.#arrivals.replacedBy(delivery)?.overflow === false;
    const free = this.#freeSlots();
    if (queue.ready < free && queue.keyIsFree(delivery)) return true;
    const waiting = queue.size - Math.min(queue.ready, free);
    return !this.#waitlist?.size && waiting < this.#capacity;
  }

  /** Only a pulse that may have to wait pays for reading the clock. */
  #noteWaiting({ envelope }: Delivery): void {
    const { size } = this.queue;
    if (envelope.queuedAt < 0) envelope.queuedAt = Math.floor(performance.now());
    if (size <= 2) this.parts.backlogs.watch(this);
    else if ((size & SIZE_CHECK_MASK) === 0 && size <= this.#capacity)
      this.parts.backlogs.checkSize(this, size);
  }

  #arrive(policy: ArrivalPolicy, delivery: Delivery): void {
    const replaced = policy.replacedBy(delivery);
    policy.arrived(delivery);
    if (!replaced) return;
    this.evict(replaced);
    this.ledger.superseded(replaced);
    this.activity.end();
  }

  #waitForGate(): void {
    const gate = this.gate!;
    const hasWork = this.queue.size > 0 || this.#begun > this.runner.busy;
    if (!hasWork || this.paused) return gate.rest();
    if (gate.allowance > 0) {
      // It may have opened since `startReady` asked, and then no timer would wake the lane.
      if (this.#canRetry() || this.canBegin()) this.parts.scheduler.wake(this);
      return;
    }
    gate.wakeWhenOpen();
    // This looks at every wait. Those for pulses that come later are released as they begin.
    if (this.#parkedAfter === this.runner.started || !this.isParked) return;
    this.#parkedAfter = this.runner.started;
    this.parts.parking.noteParked();
  }

  #begin(): Delivery {
    this.#begun++;
    return this.take();
  }

  #canRetry(): boolean {
    const retries = this.#retries;
    if (retries === undefined || retries.due === 0 || this.paused) return false;
    return this.runner.busy < this.#concurrency && this.gate?.allowance !== 0;
  }

  #keyOrFailure(pulse: Pulse): Key | BadKey {
    try {
      return this.keyOf(pulse);
    } catch (error) {
      return new BadKey(error);
    }
  }
}
