import { Heap } from '../../core/heap';
import { LinkedList } from '../../core/linked-list';
import type { Delivery } from '../delivery/delivery';

/** Deliveries that must leave in the order they came: one key or, with no keys, one priority. */
class Strand extends LinkedList<Delivery> {
  /** Its place among those that are ready, or -1. */
  heapIndex = -1;
  /** The delivery that holds the key, from its first attempt to its end. */
  holder: Delivery | undefined = undefined;
}

/**
 * Orders deliveries by priority, then by arrival, and never gives two of one key at once. Only the
 * head of each strand is ranked, so the cost does not grow with the backlog.
 */
export class Strands {
  readonly #byId = new Map<unknown, Strand>();
  readonly #ready = new Heap<Strand>(notePlace);

  /** How many strands have a delivery that could be taken now. */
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
    const id = idOf(delivery);
    let strand = this.#byId.get(id);
    if (!strand) this.#byId.set(id, (strand = new Strand()));
    strand.add(delivery);
    if (strand.size === 1) this.#rank(strand, id);
  }

  /** Takes the next of those that are ready, which holds its key until `release`. */
  take(): Delivery {
    const strand = this.#ready.first!;
    const delivery = strand.oldest!;
    if (delivery.key !== undefined) strand.holder = delivery;
    strand.remove(delivery);
    this.#rank(strand, idOf(delivery));
    return delivery;
  }

  release({ key }: Delivery): void {
    const strand = this.#byId.get(key)!;
    strand.holder = undefined;
    this.#rank(strand, key);
  }

  remove(delivery: Delivery): void {
    const id = idOf(delivery);
    const strand = this.#byId.get(id)!;
    strand.remove(delivery);
    this.#rank(strand, id);
  }

  list(): Delivery[] {
    return [...this.#byId.values()].flatMap((strand) => [...strand]);
  }

  #rank(strand: Strand, id: unknown): void {
    const { oldest, holder, heapIndex } = strand;
    if (oldest && !holder) {
      const rank = 0 - oldest.envelope.priority;
      if (heapIndex < 0) this.#ready.add(strand, rank, oldest.sequence);
      else this.#ready.rerank(heapIndex, rank, oldest.sequence);
      return;
    }
    if (heapIndex >= 0) this.#ready.remove(heapIndex).heapIndex = -1;
    if (!holder) this.#byId.delete(id);
  }
}

function idOf({ key, envelope }: Delivery): unknown {
  return key ?? envelope.priority;
}

function notePlace(strand: Strand, index: number): void {
  strand.heapIndex = index;
}
