import { onAbort } from '../../core/abort';
import type { Lifecycle } from '../contracts/lifecycle';
import { isObserverFlow } from '../contracts/observer-flow';
import { rejectDeadlockedWaits } from '../deadlock/find-deadlock';
import { releaseChainIfParked } from '../deadlock/release-waits';
import { HAS_FRAMES } from '../delivery/attempt-storage';
import type { Chain } from '../delivery/chain';
import { BadKey, type Delivery } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import type { MemoryLane } from '../lanes/memory-lane';
import type { Activity } from '../queues/activity';
import { DelayedDeliveries } from '../queues/delayed-deliveries';
import type { Overflow } from '../queues/overflow';
import { TaggedDeliveries } from '../queues/tagged-deliveries';
import type { Ledger } from '../reporting/ledger';

/** The deliveries of one pulse to the flows in memory. */
export type Deliveries = readonly Delivery<MemoryLane>[];

/** Makes them, not yet queued. Call it in the sender's async context. */
export function prepare(envelope: Envelope, lanes: readonly MemoryLane[]): Deliveries {
  const deliveries = new Array<Delivery<MemoryLane>>(lanes.length);
  for (let index = 0; index < lanes.length; index++) {
    // Before Node 24 one flow's `enterWith` would change a shared context for the others.
    const sibling = HAS_FRAMES && index > 0 ? deliveries[index - 1] : undefined;
    deliveries[index] = lanes[index]!.prepare(envelope, sibling);
  }
  return deliveries;
}

/** Puts accepted pulses in their lanes, and takes them back. It never blocks. */
export class Dispatcher {
  readonly delayed: DelayedDeliveries<Delivery<MemoryLane>>;
  readonly tagged = new TaggedDeliveries<Delivery<MemoryLane>>();

  constructor(
    private readonly lifecycle: Lifecycle,
    private readonly activity: Activity,
    private readonly ledger: Ledger,
    overflow: Overflow,
  ) {
    this.delayed = new DelayedDeliveries(overflow, (due) => this.#place(due, false));
  }

  /** Queues the deliveries now or when due. A full lane that drops does so, unless `keepAll`. */
  dispatch(envelope: Envelope, deliveries: Deliveries, delayMs: number, keepAll: boolean): void {
    const { chain, tag } = envelope.metadata;
    if (tag !== undefined) this.tagged.add(tag, envelope, deliveries);
    if (chain !== undefined) join(chain, deliveries);
    if (delayMs === 0) this.#place(deliveries, keepAll);
    else this.#delay(deliveries, delayMs, keepAll);
    if (chain !== undefined && this.lifecycle.isStopping) releaseChainIfParked(chain, deliveries);
  }

  /** Takes a cancelled send's pulse back from the flows that had no room for it. */
  withdrawOverflow(deliveries: Deliveries, reason: unknown): void {
    this.#evictAll(
      deliveries.filter((one) => one.overflow && !isToObserver(one)),
      reason,
    );
  }

  /** Keeps `signal` in force until all of `deliveries`, which have just been dispatched, have ended. */
  withdrawOnAbort(envelope: Envelope, deliveries: Deliveries, signal: AbortSignal): void {
    let left = deliveries.filter(({ isQueued, isDelayed }) => isQueued || isDelayed).length;
    if (left === 0) return;
    if (signal.aborted) return this.#withdraw(deliveries, signal.reason);
    const unsubscribe = onAbort(signal, (reason) => this.#withdraw(deliveries, reason));
    envelope.listen({ ended: () => void (--left === 0 && unsubscribe()) });
  }

  /** Queues a delayed delivery before it is due. False if it is not delayed. */
  releaseNow(delivery: Delivery<MemoryLane>): boolean {
    if (!this.delayed.remove(delivery)) return false;
    this.#place([delivery], false);
    return true;
  }

  /** Ends deliveries that have been withdrawn, wherever they wait. One that runs is told to end. */
  takeBack(deliveries: Deliveries, reason: unknown): void {
    const delayed = deliveries.filter((one) => this.delayed.remove(one));
    this.#evictAll(
      deliveries.filter(({ isQueued }) => isQueued),
      reason,
    );
    for (const delivery of delayed) this.ledger.deadLetter(delivery, 'dropped', reason);
    for (const delivery of deliveries) delivery.lane.cancel(delivery, reason);
  }

  shutDown(error: unknown): void {
    for (const one of this.delayed.takeAll()) this.ledger.deadLetter(one, 'shutdown', error);
  }

  /** An observer gets the pulse at once, or a stop or a crash during the delay would hide it. */
  #delay(deliveries: Deliveries, delayMs: number, keepAll: boolean): void {
    const later = deliveries.filter((one) => !isToObserver(one));
    if (later.length > 0) this.delayed.add(later, delayMs);
    if (later.length === deliveries.length) return;
    const now = deliveries.filter(isToObserver);
    this.#place(now, keepAll);
  }

  #withdraw(all: Deliveries, reason: unknown): void {
    const deliveries = all.filter(({ isWithdrawn }) => isWithdrawn);
    this.takeBack(deliveries, reason);
  }

  #evictAll(deliveries: Deliveries, reason: unknown): void {
    for (const delivery of deliveries) delivery.lane.evict(delivery);
    for (const delivery of deliveries) this.#drop(delivery, reason);
  }

  #place(deliveries: Deliveries, keepAll: boolean): void {
    let lost: Delivery<MemoryLane>[] | undefined;
    for (let index = 0; index < deliveries.length; index++) {
      const delivery = deliveries[index]!;
      // Only a `BadKey` is an object, and this is quicker than `instanceof`.
      if (typeof delivery.key !== 'object' && hasRoom(delivery)) delivery.lane.add(delivery);
      else this.#placeOrLose(delivery, keepAll, (lost ??= []));
    }
    // A hook may send another pulse, so this one must first have its place everywhere.
    if (lost !== undefined) this.#dropAll(lost);
  }

  /** Adds to `lost` the delivery that cannot stay, if there is one: this one, or an older one. */
  #placeOrLose(delivery: Delivery<MemoryLane>, keepAll: boolean, lost: Delivery[]): void {
    const { lane } = delivery;
    const whenFull = keepAll ? 'wait' : lane.plan.whenFull;
    if (delivery.key instanceof BadKey || whenFull === 'drop-newest') {
      this.activity.begin();
      return void lost.push(delivery);
    }
    if (whenFull === 'drop-oldest') {
      const oldest = lane.oldestRivalOf(delivery);
      lane.evict(oldest);
      lost.push(oldest);
    }
    if (hasRoom(delivery)) lane.add(delivery);
    else lane.addBeyondCapacity(delivery);
  }

  #dropAll(lost: Deliveries): void {
    for (const delivery of lost) this.#drop(delivery, delivery.lane.fullError);
  }

  #drop(delivery: Delivery, cause: unknown): void {
    const { key } = delivery;
    if (key instanceof BadKey) this.ledger.deadLetter(delivery, 'failed', key.error);
    else this.ledger.deadLetter(delivery, 'dropped', cause);
    this.activity.end();
  }
}

export function hasRoom(delivery: Delivery<MemoryLane>): boolean {
  return delivery.lane.hasRoomFor(delivery);
}

function isToObserver({ lane }: Delivery): boolean {
  return isObserverFlow(lane.plan.type);
}

function join(chain: Chain, deliveries: Deliveries): void {
  if (chain.hasEnded) return;
  rejectDeadlockedWaits(chain, deliveries);
  for (const delivery of deliveries) chain.add(delivery);
}
