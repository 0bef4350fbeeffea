import type { AsyncResource } from 'node:async_hooks';
import { PulseBusError } from '../../core/errors';
import type { Pulse } from '../../pulse/pulse';
import type { FlowPlan, Key } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import { BadKey, type Delivery } from '../delivery/delivery';
import type { LaneScheduler, Schedulable } from '../queues/lane-scheduler';
import type { Overflow } from '../queues/overflow';
import type { ReadyQueue } from '../queues/ready-queue';
import { Waitlist } from '../queues/waitlist';
import { Lane, type LaneParts } from './lane';
import type { Parking } from './parking';
import type { ArrivalPolicy, KeyControl } from './policies';

export interface MemoryLaneParts extends LaneParts {
  readonly scheduler: LaneScheduler;
  readonly overflow: Overflow;
  readonly parking: Parking;
}

/** How often a growing queue is measured against the heap, as a mask of its size. */
const SIZE_CHECK_MASK = 15;

/** The half of a lane in memory that senders meet: its queue, and who has room in it. `MemoryLane` runs it. */
export abstract class QueuedLane extends Lane<Delivery> implements Schedulable, KeyControl {
  nextToRun: Schedulable | undefined = undefined;
  /** How many deliveries are in an attempt, or in the pause before a retry. */
  protected begun = 0;
  /** Whether a pulse that finds the queue empty, and a slot and its key free, begins at once unless a gate or a pause stops it. */
  protected readonly isPrompt: boolean;
  // These are copied from the plan, which a pulse then need not touch.
  protected readonly concurrency: number;
  readonly #capacity: number;
  readonly #arrivals: ArrivalPolicy | undefined;
  #waitlist: Waitlist | undefined;
  #fullError: PulseBusError | undefined;

  constructor(
    plan: FlowPlan,
    invoker: Invoker,
    protected readonly parts: MemoryLaneParts,
    readonly queue: ReadyQueue,
  ) {
    super(plan, invoker, parts);
    ({ capacity: this.#capacity, concurrency: this.concurrency } = plan);
    this.#arrivals = parts.policies.arrivalPolicy(plan, this);
    this.isPrompt = !this.#arrivals && !plan.batch && !plan.rateKey;
  }

  /** With nothing begun, pulses wait only by design: for a debounce, a batch to fill or a postponed key. */
  override get heldAt(): number {
    return this.begun === 0 ? Infinity : super.heldAt;
  }

  get oldestWaitingMs(): number {
    const queuedAt = this.queue.findOldest()?.queuedAt ?? -1;
    return queuedAt < 0 ? 0 : Math.floor(performance.now()) - queuedAt;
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
    if (this.isDraining) this.#arrivals?.flush();
    const next = this.queue.size === 1 && this.queue.findOldest();
    if (next && next.queuedAt < 0) this.#noteWaiting(next);
    else if (this.queue.size > 0) this.parts.backlogs.watch(this);
    this.parts.scheduler.wake(this);
  }

  hasRoomFor(delivery: Delivery): boolean {
    return this.queue.size < this.#capacity || this.fitsInFullQueue(delivery);
  }

  /** Queues a delivery that there is room for. */
  add(delivery: Delivery): void {
    const size = this.queue.add(delivery);
    this.activity.begin();
    const isAlone = size + this.begun === 1 && delivery.key === undefined;
    const isNext =
      isAlone || (size === 1 && this.begun < this.concurrency && this.queue.ready === 1);
    if (!isNext || !this.isPrompt || this.paused || this.gate !== undefined)
      this.#noteWaiting(delivery);
    // With no slot free, the end of an attempt will start it.
    if (this.runner.busy < this.concurrency) this.parts.scheduler.wake(this);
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
    this.giveRoomOf(delivery);
    this.#arrivals?.evicted(delivery);
    if (this.queue.size + this.begun === 0) this.gate?.rest();
  }

  abstract startReady(): void;
  /** How many queued deliveries could begin now, were they ready. */
  protected abstract freeSlots(): number;

  /** @param sibling A delivery of the same send, whose context this one may share. */
  protected contextFor(sibling: Delivery | undefined): AsyncResource | undefined {
    const { contexts } = this.parts;
    if (!this.plan.inheritContext) return contexts.ofStart();
    return (sibling?.lane.plan.inheritContext ? sibling.context : undefined) ?? contexts.ofCaller();
  }

  protected keyOrFailure(pulse: Pulse): Key | BadKey {
    try {
      return this.keyOf(pulse);
    } catch (error) {
      return new BadKey(error);
    }
  }

  protected take(): Delivery {
    const delivery = this.queue.take();
    this.giveRoomOf(delivery);
    return delivery;
  }

  /** Passes on the room of a delivery that has just left the queue. */
  protected giveRoomOf(delivery: Delivery): void {
    this.#waitlist?.giveRoomOf(delivery);
  }

  /**
   * Flows start off the sender's stack, so some that are queued already have a slot waiting.
   * @param occupants How many deliveries share the capacity with `delivery`.
   * @param waitlist Those of them that are beyond it.
   */
  protected fitsInFullQueue(
    delivery: Delivery,
    occupants = this.queue.size,
    waitlist = this.#waitlist,
  ): boolean {
    const { queue } = this;
    if (delivery.key instanceof BadKey) return true;
    if (this.#arrivals) return this.takesPlaceOfAnother(delivery);
    const free = this.freeSlots();
    if (queue.ready < free && queue.keyIsFree(delivery)) return true;
    return !waitlist?.size && occupants - Math.min(queue.ready, free) < this.#capacity;
  }

  protected takesPlaceOfAnother(delivery: Delivery): boolean {
    return this.#arrivals?.replacedBy(delivery)?.overflow === false;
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
}
