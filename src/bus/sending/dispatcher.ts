import type { Attempt } from '../delivery/attempt';
import type { Bus } from '../bus';
import { findDeadlock } from '../deadlock/find-deadlock';
import { Delays } from '../queues/delays';
import { BadKey, type Delivery } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import { excuseAll } from '../deadlock/release-waits';
import type { Lane } from '../lanes/memory-lane';
import { RoomWait, type OutcomeWait } from '../delivery/waits';

/** What a send would meet: room, a wait, the limit `maxWaiting`, or a full lane that rejects. */
export type Prospect = 'room' | 'wait' | 'limit' | Lane;

/** Puts accepted pulses in their lanes. It never blocks: a full lane holds back only the sender. */
export class Dispatcher {
  readonly delays = new Delays((deliveries) => {
    this.bus.overflow.release();
    this.#place(deliveries, false);
  });

  constructor(private readonly bus: Bus) {}

  /** Call it in the sender's async context. */
  prepare(envelope: Envelope, lanes: readonly Lane[]): Delivery[] {
    const deliveries = new Array<Delivery>(lanes.length);
    for (let index = 0; index < lanes.length; index++)
      deliveries[index] = lanes[index]!.prepare(envelope);
    return deliveries;
  }

  prospectOf(deliveries: readonly Delivery[], sender: Attempt | undefined): Prospect {
    let prospect: Prospect = 'room';
    for (const delivery of deliveries) {
      const { lane } = delivery;
      if (hasRoom(delivery)) continue;
      if (lane.plan.whenFull === 'reject') return lane;
      if (lane.plan.whenFull !== 'wait') continue;
      if (this.bus.overflow.isFull) return 'limit';
      if (!this.bus.waits.closesCycle(sender, delivery)) prospect = 'wait';
    }
    return prospect;
  }

  /** Queues the deliveries of an accepted pulse, now or when due. See `#place` for `keepAll`. */
  dispatch(
    envelope: Envelope,
    deliveries: readonly Delivery[],
    delayMs: number,
    keepAll: boolean,
  ): void {
    const { waits } = envelope.ties;
    if (waits !== undefined) this.#joinWaits(waits, deliveries);
    if (delayMs === 0) this.#place(deliveries, keepAll);
    else if (deliveries.length > 0) this.#delay(deliveries, delayMs);
    if (waits !== undefined && this.bus.stopping) excuseAll(waits, deliveries);
  }

  #delay(deliveries: readonly Delivery[], delayMs: number): void {
    this.bus.overflow.hold();
    this.delays.add(deliveries, delayMs);
  }

  /** Innermost first, since a deadlock that ends it may free the rest. */
  #joinWaits(waits: readonly OutcomeWait[], deliveries: readonly Delivery[]): void {
    for (const wait of waits.toReversed()) {
      const covered = deliveries.filter((delivery) => wait.covers(delivery));
      const deadlock = findDeadlock(this.bus.waits, wait.owner, covered);
      if (deadlock) wait.reject(deadlock);
      else for (const delivery of covered) wait.add(delivery);
    }
  }

  /** Queues each delivery. A full lane that drops does so, unless `keepAll`; any other overflows. */
  #place(deliveries: readonly Delivery[], keepAll: boolean): void {
    let lost: Delivery[] | undefined;
    for (let index = 0; index < deliveries.length; index++) {
      const delivery = deliveries[index]!;
      if (hasRoom(delivery) && !(delivery.key instanceof BadKey)) delivery.lane.add(delivery);
      else this.#placeOrLose(delivery, keepAll, (lost ??= []));
    }
    // Only once the pulse has its place everywhere, since a hook may send another.
    if (lost !== undefined) this.#buryAll(lost);
  }

  /** Adds to `lost` the delivery that cannot stay, if there is one: this one, or an older one. */
  #placeOrLose(delivery: Delivery, keepAll: boolean, lost: Delivery[]): void {
    const { lane } = delivery;
    const whenFull = keepAll ? 'wait' : lane.plan.whenFull;
    if (delivery.key instanceof BadKey || whenFull === 'drop-newest') {
      this.bus.activity.begin();
      return void lost.push(delivery);
    }
    if (whenFull === 'drop-oldest') {
      const oldest = lane.line.oldest!;
      lane.evict(oldest);
      lost.push(oldest);
    }
    if (hasRoom(delivery)) lane.add(delivery);
    else lane.addBeyondCapacity(delivery);
  }

  #buryAll(lost: readonly Delivery[]): void {
    for (const delivery of lost) this.#bury(delivery, delivery.lane.fullError);
  }

  /** What `sender` must wait for, if any of its deliveries is beyond capacity. */
  waitForRoom(
    envelope: Envelope,
    deliveries: readonly Delivery[],
    sender: Attempt | undefined,
  ): RoomWait | undefined {
    const { waits } = this.bus;
    const awaited = deliveries.filter(
      (delivery) =>
        delivery.overflow &&
        delivery.lane.plan.whenFull === 'wait' &&
        !waits.closesCycle(sender, delivery),
    );
    return awaited.length === 0 ? undefined : new RoomWait(waits, sender, envelope, awaited);
  }

  /** Takes a cancelled send's pulse back from the flows that had no room for it. */
  withdraw(deliveries: readonly Delivery[], reason: unknown): void {
    const withdrawn = deliveries.filter((delivery) => delivery.overflow);
    for (const delivery of withdrawn) delivery.lane.evict(delivery);
    for (const delivery of withdrawn) this.#bury(delivery, reason);
  }

  #bury(delivery: Delivery, dropCause: unknown): void {
    const { ledger, activity } = this.bus;
    if (delivery.key instanceof BadKey) ledger.bury(delivery, 'failed', delivery.key.error);
    else ledger.bury(delivery, 'dropped', dropCause);
    activity.end();
  }
}

function hasRoom(delivery: Delivery): boolean {
  return delivery.lane.hasRoomFor(delivery);
}
