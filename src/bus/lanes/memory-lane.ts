import { SliceMeter } from '../../core/time-slice';
import type { DeadLetter } from '../contracts/dead-letter';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import type { Outcome } from '../contracts/transport';
import { Delivery } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import type { QueueState } from '../delivery/lane';
import { Postponements } from '../queues/postponements';
import { ReadyQueue } from '../queues/ready-queue';
import { Retries, type RetryPermits } from '../queues/retries';
import { countPulses } from './lane';
import { resultOf } from './policies';
import { QueuedLane, type MemoryLaneParts } from './queued-lane';

export type { MemoryLaneParts };

/** Runs the deliveries in one flow's queue: its slots, retries and postponements. */
export class MemoryLane extends QueuedLane implements QueueState {
  // Both are made when first needed.
  #retries: Retries | undefined;
  #postponed: Postponements | undefined;
  /** A delivery keeps its slot in the pause before a retry, except where that would hold up other keys. */
  readonly #maxBegun: number;
  readonly #meter = new SliceMeter();
  readonly #isKeyed: boolean;
  readonly #hasContexts: boolean;
  #isStarting = false;
  /** How many attempts had begun when its gate was last found to park it, or -1. */
  #parkedAfter = -1;

  constructor(
    plan: FlowPlan,
    invoker: Invoker,
    parts: MemoryLaneParts,
    queue = new ReadyQueue(plan),
    private readonly permits?: RetryPermits,
  ) {
    super(plan, invoker, parts, queue);
    this.#hasContexts = parts.contexts.isOn;
    this.#isKeyed = plan.key !== undefined;
    this.#maxBegun = plan.concurrency + ((plan.key ?? plan.rateKey) ? plan.capacity : 0);
  }

  get queued(): number {
    return this.queue.size + countPulses(this.retrying()) + this.postponed;
  }

  /** How many pulses wait out a `RetryLater`. */
  get postponed(): number {
    return this.#postponed?.size ?? 0;
  }

  override get isFailing(): boolean {
    return super.isFailing || this.begun > this.runner.busy;
  }

  get isSaturated(): boolean {
    return this.runner.busy >= this.concurrency;
  }

  get isParked(): boolean {
    return this.paused || this.parts.parking.outlasts(this.gate);
  }

  get parked(): number {
    return this.isParked ? this.queue.size + this.begun - this.runner.busy : this.queue.suspended;
  }

  unparkedWork(): Delivery[] {
    const running = this.runner.running.map(({ work }) => work as Delivery);
    if (this.isParked) return running;
    const queued = this.queue.list().filter((one) => !this.holderOfKey(one)?.isPostponed);
    return running.concat(this.retrying(), queued);
  }

  override wake(): void {
    this.#parkedAfter = -1;
    if (this.isDraining) this.#postponed?.releaseDue();
    super.wake();
  }

  /**
   * Makes a delivery, not yet queued. Call it in the sender's async context.
   * @param sibling Another of the same send. Give it only where deliveries may share a context.
   */
  prepare(envelope: Envelope, sibling?: Delivery): Delivery<MemoryLane> {
    const key = this.#isKeyed ? this.keyOrFailure(envelope.pulse) : undefined;
    return new Delivery(
      envelope,
      this,
      key,
      this.#hasContexts ? this.contextFor(sibling) : undefined,
    );
  }

  /** Every delivery that has reached it and has not ended, with batches taken apart. */
  list(): Delivery<MemoryLane>[] {
    const running = this.runner.running.map(({ work }) => work as Delivery);
    const begun = running.concat(this.retrying()).flatMap((one) => one.members ?? one);
    return begun.concat(this.#postponed?.list() ?? [], this.queue.list()) as Delivery<MemoryLane>[];
  }

  /** When its postponement or its pause before a retry ends, by `performance.now()`, if it has either. */
  dueAt(delivery: Delivery): number | undefined {
    if (delivery.isPostponed) return this.#postponed!.dueAt(delivery);
    return delivery.isQueued ? undefined : this.#retries?.dueAt(this.workOf(delivery));
  }

  /** Ends its postponement, or its pause before a retry. False if it has neither. */
  runNow(delivery: Delivery): boolean {
    if (!delivery.isPostponed) return this.#retries?.endPause(this.workOf(delivery)) ?? false;
    this.#postponed!.remove(delivery);
    this.#requeue(delivery);
    return true;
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
      this.runner.start(delivery, delivery.attempts + 1, this.#meter.time);
    }
    this.#isStarting = false;
    if (this.gate !== undefined) this.#waitForGate();
  }

  onAttemptEnd(delivery: Delivery, failed: boolean, result: unknown): void {
    this.gate?.ended(delivery, resultOf(failed, delivery.isWithdrawn), result);
    if (failed) this.attemptFailed(delivery, result);
    else this.attemptSucceeded(delivery, result);
    if (!this.#isStarting && (this.queue.size > 0 || this.begun > this.runner.busy))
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

  protected retrying(): Delivery[] {
    return this.#retries?.list() ?? [];
  }

  /** What a delivery that has begun is attempted as. */
  protected workOf(delivery: Delivery): Delivery {
    return delivery;
  }

  protected canBegin(): boolean {
    return this.queue.ready > 0 && this.freeSlots() > 0;
  }

  protected attemptSucceeded(delivery: Delivery, value: unknown): void {
    this.ledger.handled(delivery, value);
    this.finish(delivery);
  }

  protected attemptFailed(delivery: Delivery, error: unknown): void {
    if (delivery.isWithdrawn) return this.deadLetter(delivery, 'dropped', error);
    const pauseMs = this.follow(delivery, this.judge(delivery, error)[0]!);
    if (pauseMs !== undefined) this.retryAfter(delivery, pauseMs);
    else if (delivery.isPostponed) this.#leaveSlot();
    else this.finish(delivery);
    // `retry.when`, or whoever was told of the retry, may have withdrawn it.
    if (delivery.isWithdrawn) this.cancel(delivery, error);
  }

  /** Acts on one pulse's outcome. Gives the pause before its next attempt, if it keeps its slot for that. */
  protected follow(delivery: Delivery, outcome: Outcome): number | undefined {
    if (delivery.isCancelled) return void this.ledger.deadLetter(delivery, 'dropped', undefined);
    if (outcome.kind === 'postponed') return this.#postpone(delivery, outcome.delayMs);
    if ('error' in outcome) delivery.noteFailure(outcome.error);
    if (outcome.kind === 'retry') return outcome.delayMs;
    if (outcome.kind === 'dead-letter') this.ledger.deadLetter(delivery, 'failed', outcome.error);
    else this.ledger.handled(delivery, undefined);
    return undefined;
  }

  /** Queues a delivery again after its postponement. It was accepted, so it needs no room. */
  #requeue(delivery: Delivery): void {
    delivery.past!.requeuedAt = Math.floor(performance.now());
    this.queue.putBack(delivery);
    this.activity.begin();
    this.parts.backlogs.watch(this);
    this.parts.scheduler.wake(this);
  }

  protected retryAfter(delivery: Delivery, delayMs: number): void {
    (this.#retries ??= new Retries(() => this.parts.scheduler.wake(this), this.permits)).add(
      delivery,
      delayMs,
    );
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
    this.begun--;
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
    this.queue.suspend(delivery);
    (this.#postponed ??= new Postponements(overflow, (due) => this.#requeue(due))).add(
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

  protected freeSlots(): number {
    if (this.paused) return 0;
    const idle = this.concurrency - this.runner.busy;
    const free = Math.min(idle, this.#maxBegun - this.begun);
    if (this.#retries === undefined && this.gate === undefined) return free;
    const startable = Math.min(idle, this.gate?.allowance ?? Infinity);
    return Math.max(0, Math.min(free, startable - (this.#retries?.due ?? 0)));
  }

  #waitForGate(): void {
    const gate = this.gate!;
    const hasWork = this.queue.size > 0 || this.begun > this.runner.busy;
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
    this.begun++;
    return this.take();
  }

  #canRetry(): boolean {
    const retries = this.#retries;
    if (retries === undefined || retries.due === 0 || this.paused) return false;
    return this.runner.busy < this.concurrency && this.gate?.allowance !== 0;
  }
}
