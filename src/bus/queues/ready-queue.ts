import { Roster } from '../../core/collections/roster';
import type { Delivery } from '../delivery/delivery';
import type { FlowPlan, Key } from '../contracts/flow-plan';
import { Fifo } from './fifo';
import { Partitions } from './partitions';

/** One flow's waiting deliveries: by priority, then by arrival, and never two of one key at once. */
export class ReadyQueue {
  size = 0;

  #arrivals = 0;
  /** Whether a delivery can be kept waiting by its key, or by its rate key. */
  readonly #keyed: boolean;
  /** Those with no key and priority 0, which need no ranking. */
  readonly #plain = new Fifo();
  /** All others, once there have been any. */
  #partitions: Partitions | undefined;
  /** Kept only for a flow that drops its oldest. */
  readonly #byAge: Roster<Delivery> | undefined;

  /** @param partitions If given, these order all its deliveries. */
  constructor({ key, whenFull }: FlowPlan, partitions?: Partitions) {
    this.#keyed = key !== undefined || partitions !== undefined;
    this.#partitions = partitions;
    this.#byAge = whenFull === 'drop-oldest' ? new Roster(({ isQueued }) => isQueued) : undefined;
  }

  /** How many could be taken now. */
  get ready(): number {
    return this.#keyed ? (this.#partitions?.ready ?? 0) : this.size;
  }

  /** How many wait behind a postponed delivery of their key. */
  get suspended(): number {
    return this.#partitions?.suspended ?? 0;
  }

  /** The one to drop, if the flow drops its oldest. */
  get oldest(): Delivery | undefined {
    return this.#byAge?.oldest;
  }

  /** Whether nothing with the key of `delivery` is waiting or being handled. */
  keyIsFree({ key }: Delivery): boolean {
    return !this.#partitions?.has(key);
  }

  holderOfKey({ key }: Delivery): Delivery | undefined {
    return this.#partitions?.holderOf(key);
  }

  /** The one that has waited longest. This looks at every key, so it is for reports. */
  findOldest(): Delivery | undefined {
    const heads = this.#partitions?.heads() ?? [];
    const older = (a: Delivery | undefined, b: Delivery): Delivery =>
      a && a.sequence < b.sequence ? a : b;
    return heads.reduce(older, this.#plain.oldest);
  }

  holdKey(key: Key, held: Delivery | undefined): void {
    this.#partitions?.hold(key, held);
  }

  /** Gives the new size. */
  add(delivery: Delivery): number {
    delivery.sequence = ++this.#arrivals;
    if (this.#isPlain(delivery)) this.#plain.push(delivery);
    else (this.#partitions ??= new Partitions()).add(delivery);
    this.#byAge?.add(delivery);
    return ++this.size;
  }

  /** Takes the next of those that are ready, which holds its key until `release`. */
  take(): Delivery {
    const partitions = this.#partitions;
    let delivery = this.#plain.oldest;
    if (delivery === undefined || (partitions !== undefined && partitions.topPriority > 0))
      delivery = partitions!.take();
    else this.#plain.delete(delivery);
    this.#noteDeparture();
    return delivery;
  }

  release(delivery: Delivery): void {
    if (delivery.key !== undefined) this.#partitions!.release(delivery);
  }

  /** Notes that a delivery that was taken is postponed, and keeps its key meanwhile. */
  suspend(delivery: Delivery): void {
    if (delivery.key !== undefined) this.#partitions!.suspend(delivery);
  }

  /** Queues a delivery that was taken: behind those of other keys, and ahead of those of its own. */
  putBack(delivery: Delivery): void {
    if (delivery.key === undefined) return void this.add(delivery);
    delivery.sequence = ++this.#arrivals;
    this.#partitions!.putBack(delivery);
    this.#byAge?.add(delivery);
    this.size++;
  }

  remove(delivery: Delivery): void {
    if (this.#isPlain(delivery)) this.#plain.delete(delivery);
    else this.#partitions!.remove(delivery);
    this.#noteDeparture();
  }

  /** All that are waiting, oldest first. */
  list(): Delivery[] {
    const all = this.#plain.list().concat(this.#partitions?.list() ?? []);
    return all.sort((a, b) => a.sequence - b.sequence);
  }

  #isPlain(delivery: Delivery): boolean {
    return !this.#keyed && delivery.envelope.priority === 0;
  }

  #noteDeparture(): void {
    this.size--;
    this.#byAge?.noteDeparture();
  }
}
