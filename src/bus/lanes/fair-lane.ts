import { Roster } from '../../core/collections/roster';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import { BadKey, Delivery } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import { FairPartitions, type RateKeyed } from '../queues/fair-partitions';
import type { Overflow } from '../queues/overflow';
import { ReadyQueue } from '../queues/ready-queue';
import { Waitlist } from '../queues/waitlist';
import { MemoryLane } from './memory-lane';
import type { MemoryLaneParts } from './queued-lane';

class FairDelivery extends Delivery<MemoryLane> implements RateKeyed {
  rateKey = '';
  /** Whose capacity it takes up, until its first attempt. */
  room: Room | undefined = undefined;

  override get isOverLimit(): boolean {
    return this.room !== undefined && this.room !== (this.lane as FairLane).commonRoom;
  }
}

/** Deliveries that share one `capacity`. */
class Room {
  readonly occupants = new Roster<FairDelivery>(({ room }) => room !== undefined);
  readonly waitlist: Waitlist;

  constructor(capacity: number, overflow: Overflow) {
    this.waitlist = new Waitlist(this.occupants, capacity, overflow);
  }
}

/**
 * The lane of a flow in memory that has `rateLimit.key`. Pulses that are over their key's limit wait
 * in a room of that key's own, so they fill no other key's capacity and slow no other key's senders.
 */
export class FairLane extends MemoryLane {
  readonly #partitions: FairPartitions;
  /** For the pulses that are within their key's limit, and wait only for a slot. */
  readonly commonRoom: Room;
  /** Like delayed pulses, those in these rooms count against `maxWaiting`. */
  readonly #keyRooms = new Map<string, Room>();

  constructor(plan: FlowPlan, invoker: Invoker, parts: MemoryLaneParts) {
    const partitions = new FairPartitions(parts.policies.keyPolicy(plan), plan.key !== undefined);
    super(plan, invoker, parts, new ReadyQueue(plan, partitions), partitions);
    partitions.onChange = () => parts.scheduler.wake(this);
    this.#partitions = partitions;
    this.commonRoom = new Room(plan.capacity, parts.overflow);
    parts.parking.lanes.add(this);
  }

  override get heldAt(): number {
    const { isBlocked, blockedAt } = this.#partitions;
    return isBlocked ? Infinity : Math.max(super.heldAt, blockedAt);
  }

  override get isParked(): boolean {
    const partitions = this.#partitions;
    const hasFreeRetries = this.begun - this.runner.busy > partitions.blockedRetries;
    return super.isParked || (!hasFreeRetries && this.parts.parking.outlasts(partitions));
  }

  override prepare(envelope: Envelope, sibling?: Delivery): Delivery<MemoryLane> {
    try {
      const { pulse } = envelope;
      const key = this.plan.key && this.keyOf(pulse);
      const delivery = new FairDelivery(envelope, this, key, this.contextFor(sibling));
      delivery.rateKey = String(this.rateKeyOf(pulse));
      return delivery;
    } catch (error) {
      return new FairDelivery(envelope, this, new BadKey(error), undefined);
    }
  }

  override hasRoomFor(delivery: FairDelivery): boolean {
    const { capacity } = this.plan;
    if (delivery.key instanceof BadKey) return true;
    if (!this.#partitions.isOverLimit(delivery.rateKey)) {
      const { occupants, waitlist } = this.commonRoom;
      return occupants.size < capacity || this.fitsInFullQueue(delivery, occupants.size, waitlist);
    }
    const room = this.#keyRooms.get(delivery.rateKey);
    if (!room || this.takesPlaceOfAnother(delivery)) return true;
    return room.occupants.size < capacity && !this.parts.overflow.isFull;
  }

  override oldestRivalOf(newcomer: FairDelivery): Delivery {
    return this.#roomFor(newcomer).occupants.oldest!;
  }

  override add(delivery: FairDelivery): void {
    const room = (delivery.room = this.#roomFor(delivery));
    room.occupants.add(delivery);
    if (room !== this.commonRoom) this.parts.overflow.enter(delivery);
    super.add(delivery);
  }

  override addBeyondCapacity(delivery: FairDelivery): void {
    this.#roomFor(delivery).waitlist.add(delivery);
    this.add(delivery);
  }

  override startReady(): void {
    super.startReady();
    if (this.isDraining && this.isParked) this.parts.parking.noteParked();
  }

  override shutDown(error: unknown): void {
    super.shutDown(error);
    this.#partitions.close();
  }

  protected override giveRoomOf(delivery: FairDelivery): void {
    const { room } = delivery;
    if (!room) return;
    delivery.room = undefined;
    room.occupants.noteDeparture();
    room.waitlist.giveRoomOf(delivery);
    if (room === this.commonRoom) return;
    this.parts.overflow.leave(delivery);
    if (room.occupants.size === 0) this.#keyRooms.delete(delivery.rateKey);
  }

  #roomFor({ rateKey }: FairDelivery): Room {
    if (!this.#partitions.isOverLimit(rateKey)) return this.commonRoom;
    let room = this.#keyRooms.get(rateKey);
    if (!room)
      this.#keyRooms.set(rateKey, (room = new Room(this.plan.capacity, this.parts.overflow)));
    return room;
  }
}
