import { Heap, type HeapItem } from '../core/heap';
import type { Delivery } from './delivery';

/** Deliveries that must leave in the order they came: one key or, with no keys, one priority. */
export class Strand implements HeapItem {
  heapIndex = -1;
  rank = 0;
  sequence = 0;
  first: Delivery | undefined = undefined;
  last: Delivery | undefined = undefined;
  /** The delivery that holds the key, from its first attempt to its end. */
  holder: Delivery | undefined = undefined;

  constructor(readonly id: unknown) {}
}

/**
 * The order of one flow's waiting deliveries: by priority, then by arrival, and never two of one key
 * at once. Only the head of each strand is ranked, so the cost does not grow with the backlog.
 */
export class Line {
  size = 0;
  /** How many are marked as beyond capacity. */
  overflowing = 0;
  oldest: Delivery | undefined = undefined;
  oldestOverflow: Delivery | undefined = undefined;

  #newest: Delivery | undefined;
  #arrivals = 0;
  readonly #keyed: boolean;
  readonly #ready = new Heap<Strand>();
  readonly #strands = new Map<unknown, Strand>();
  /** For no key and priority 0, kept out of the map since it would come and go with each pulse. */
  readonly #plain = new Strand(0);

  constructor(keyed: boolean) {
    this.#keyed = keyed;
  }

  /** How many could be taken now. */
  get ready(): number {
    return this.#keyed ? this.#ready.size : this.size;
  }

  /** Whether nothing with the key of `delivery` is waiting or being handled. */
  keyIsFree(delivery: Delivery): boolean {
    return !this.#keyed || !this.#strands.has(delivery.key);
  }

  holderOfKey(delivery: Delivery): Delivery | undefined {
    return this.#keyed ? this.#strands.get(delivery.key)?.holder : undefined;
  }

  add(delivery: Delivery): void {
    delivery.sequence = ++this.#arrivals;
    delivery.older = this.#newest;
    if (this.#newest) this.#newest.newer = delivery;
    else this.oldest = delivery;
    this.#newest = delivery;
    this.size++;
    if (delivery.overflow && this.overflowing++ === 0) this.oldestOverflow = delivery;

    if (this.#keyed) return this.#join(delivery);
    // A line of one, which is all that a flow that keeps up ever has, needs no order.
    const { older } = delivery;
    if (!older) return;
    if (!older.strand) this.#join(older);
    this.#join(delivery);
  }

  /** Takes the next of those that are ready, which holds its key until `release`. */
  take(): Delivery {
    const delivery = this.#ready.peek()?.first ?? this.oldest!;
    if (this.#keyed) delivery.strand!.holder = delivery;
    this.remove(delivery);
    return delivery;
  }

  release(delivery: Delivery): void {
    const { strand } = delivery;
    if (strand?.holder !== delivery) return;
    strand.holder = undefined;
    this.#rank(strand);
  }

  remove(delivery: Delivery): void {
    if (delivery.overflow) this.unmarkOverflow(delivery);
    const { older, newer, ahead, behind, strand } = delivery;
    delivery.older = delivery.newer = delivery.ahead = delivery.behind = undefined;
    this.size--;

    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;

    if (!strand) return;
    if (behind) behind.ahead = ahead;
    else strand.last = ahead;
    if (ahead) {
      ahead.behind = behind;
    } else {
      strand.first = behind;
      this.#rank(strand);
    }
  }

  /** Stops counting `delivery` as overflow. Its own flag is the caller's to clear. */
  unmarkOverflow(delivery: Delivery): void {
    this.overflowing--;
    if (this.oldestOverflow !== delivery) return;
    let next = this.overflowing > 0 ? delivery.newer : undefined;
    while (next && !next.overflow) next = next.newer;
    this.oldestOverflow = next;
  }

  #join(delivery: Delivery): void {
    const strand = (delivery.strand = this.#strandFor(delivery));
    const ahead = (delivery.ahead = strand.last);
    strand.last = delivery;
    if (ahead) {
      ahead.behind = delivery;
    } else {
      strand.first = delivery;
      this.#rank(strand);
    }
  }

  #strandFor(delivery: Delivery): Strand {
    const id = this.#keyed ? delivery.key : delivery.envelope.priority;
    if (id === 0 && !this.#keyed) return this.#plain;
    let strand = this.#strands.get(id);
    if (!strand) this.#strands.set(id, (strand = new Strand(id)));
    return strand;
  }

  #rank(strand: Strand): void {
    const { first, holder } = strand;
    if (first && !holder) {
      strand.rank = 0 - first.envelope.priority;
      strand.sequence = first.sequence;
      this.#ready.place(strand);
      return;
    }
    this.#ready.remove(strand);
    if (!holder && strand !== this.#plain) this.#strands.delete(strand.id);
  }
}
