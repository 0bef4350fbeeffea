import { Heap } from '../../core/collections/heap';
import type { Delivery } from '../delivery/delivery';
import { Fifo } from './fifo';

/** Deliveries that must leave in the order they came: one key or, with no keys, one priority. */
export class Partition extends Fifo {
  /** Its place among those that are ready, or -1. */
  heapIndex = -1;
  /** Under `rateLimit.key`, the rate key of the delivery that it was last ranked by. */
  rateKey: string | undefined = undefined;
  /** The delivery that holds the key, from its first attempt to its end. */
  holder: Delivery | undefined = undefined;
  /** Whether its holder is postponed. */
  isSuspended = false;
  /** The delivery that a policy keeps from beginning. */
  held: Delivery | undefined = undefined;
}

/**
 * Orders deliveries by priority, then by arrival, and never gives two of one key at once. Only the
 * head of each partition is ranked, so the cost does not grow with the backlog.
 */
export class Partitions {
  /** How many deliveries wait behind one that is postponed. */
  suspended = 0;
  readonly #byId = new Map<unknown, Partition>();
  readonly #ready = new Heap<Partition>(notePlace);

  /** How many partitions have a delivery that could be taken now. */
  get ready(): number {
    return this.#ready.size;
  }

  /** The priority of the next delivery, or `-Infinity` if none is ready. */
  get topPriority(): number {
    return -this.#ready.firstRank;
  }

  /** Whether a delivery with this key is waiting or being handled. */
  has(key: unknown): boolean {
    return this.#byId.has(key);
  }

  holderOf(key: unknown): Delivery | undefined {
    return this.#byId.get(key)?.holder;
  }

  add(delivery: Delivery): void {
    const id = this.idOf(delivery);
    let partition = this.#byId.get(id);
    if (!partition) this.#byId.set(id, (partition = new Partition()));
    partition.push(delivery);
    if (partition.isSuspended) this.suspended++;
    if (partition.size === 1) this.#rank(partition, id);
  }

  /** Takes the next of those that are ready, which holds its key until `release`. */
  take(): Delivery {
    const partition = this.next;
    const delivery = partition.oldest!;
    if (delivery.key !== undefined) partition.holder = delivery;
    partition.delete(delivery);
    this.#rank(partition, this.idOf(delivery));
    return delivery;
  }

  release({ key }: Delivery): void {
    const partition = this.#byId.get(key)!;
    this.#free(partition);
    this.#rank(partition, key);
  }

  /** Notes that `holder` is postponed. It keeps its key until `putBack` or `release`. */
  suspend(holder: Delivery): void {
    const partition = this.#byId.get(holder.key)!;
    partition.isSuspended = true;
    this.suspended += partition.length;
  }

  /** Makes `holder` the next of its key again. */
  putBack(holder: Delivery): void {
    const partition = this.#byId.get(holder.key)!;
    this.#free(partition);
    partition.unshift(holder);
    this.#rank(partition, holder.key);
  }

  /** Has no effect on a key with no delivery. */
  hold(key: unknown, held: Delivery | undefined): void {
    const partition = this.#byId.get(key);
    if (!partition) return;
    partition.held = held;
    this.#rank(partition, key);
  }

  /** The oldest delivery of each partition. */
  heads(): Delivery[] {
    return [...this.#byId.values()].flatMap(({ oldest }) => oldest ?? []);
  }

  remove(delivery: Delivery): void {
    const id = this.idOf(delivery);
    const partition = this.#byId.get(id)!;
    partition.delete(delivery);
    if (partition.isSuspended) this.suspended--;
    this.#rank(partition, id);
  }

  list(): Delivery[] {
    return [...this.#byId.values()].flatMap((partition) => partition.list());
  }

  /** The partition to take from. */
  protected get next(): Partition {
    return this.#ready.first!;
  }

  protected idOf({ key, envelope }: Delivery): unknown {
    return key ?? envelope.priority;
  }

  /** Ranks a partition whose `head` may be taken. It may be ranked already. */
  protected enlist(partition: Partition, head: Delivery): void {
    const rank = 0 - head.envelope.priority;
    if (partition.heapIndex < 0) this.#ready.add(partition, rank, head.sequence);
    else this.#ready.rerank(partition.heapIndex, rank, head.sequence);
  }

  protected delist(partition: Partition): void {
    this.#ready.remove(partition.heapIndex).heapIndex = -1;
  }

  #free(partition: Partition): void {
    if (partition.isSuspended) this.suspended -= partition.length;
    partition.isSuspended = false;
    partition.holder = undefined;
  }

  #rank(partition: Partition, id: unknown): void {
    const { oldest, holder, heapIndex } = partition;
    if (oldest && !holder && oldest !== partition.held) return this.enlist(partition, oldest);
    if (heapIndex >= 0) this.delist(partition);
    if (!holder && !oldest) this.#byId.delete(id);
  }
}

export function notePlace(item: { heapIndex: number }, index: number): void {
  item.heapIndex = index;
}
