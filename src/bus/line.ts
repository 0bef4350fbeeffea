import { Heap } from '../core/heap';
import { LinkedList } from '../core/linked-list';
import { Roster } from '../core/roster';
import type { Delivery } from './delivery';
import type { FlowPlan } from './flow-plan';

/** Deliveries that must leave in the order they came: one key or, with no keys, one priority. */
class Strand extends LinkedList<Delivery> {
  /** Its place among the ranked strands, or -1. */
  heapIndex = -1;
  /** The delivery that holds the key, from its first attempt to its end. */
  holder: Delivery | undefined = undefined;
}

/**
 * The order of one flow's waiting deliveries: by priority, then by arrival, and never two of one key
 * at once. Only the head of each strand is ranked, so the cost does not grow with the backlog.
 */
export class Line {
  size = 0;

  #arrivals = 0;
  readonly #keyed: boolean;
  /** For no key and priority 0. Most lines need no other, so it is never looked up or ranked. */
  readonly #plain = new Strand();
  readonly #strands = new Map<unknown, Strand>();
  readonly #ranked = new Heap<Strand>(notePlace);
  /** Kept only for a flow that drops its oldest. */
  readonly #byAge: Roster<Delivery> | undefined;

  constructor({ key, whenFull }: FlowPlan) {
    this.#keyed = key !== undefined;
    this.#byAge = whenFull === 'drop-oldest' ? new Roster(isInLine) : undefined;
  }

  /** How many could be taken now. */
  get ready(): number {
    return this.#keyed ? this.#ranked.size : this.size;
  }

  /** The one to drop, if the flow drops its oldest. */
  get oldest(): Delivery | undefined {
    return this.#byAge?.oldest;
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
    this.size++;
    this.#byAge?.add(delivery);
    const strand = this.#strandOf(delivery);
    strand.add(delivery);
    if (strand !== this.#plain && strand.size === 1) this.#rank(strand, delivery);
  }

  /** Takes the next of those that are ready, which holds its key until `release`. */
  take(): Delivery {
    const plainIsNext = this.#plain.size > 0 && this.#ranked.firstRank > 0;
    const strand = plainIsNext ? this.#plain : this.#ranked.first!;
    const delivery = strand.oldest!;
    if (this.#keyed) strand.holder = delivery;
    this.#unlink(strand, delivery);
    return delivery;
  }

  release(delivery: Delivery): void {
    if (!this.#keyed) return;
    const strand = this.#strandOf(delivery);
    strand.holder = undefined;
    this.#rank(strand, delivery);
  }

  remove(delivery: Delivery): void {
    this.#unlink(this.#strandOf(delivery), delivery);
  }

  /** All that are waiting, oldest first. */
  list(): Delivery[] {
    const all = [this.#plain, ...this.#strands.values()].flatMap((strand) => [...strand]);
    return all.sort((a, b) => a.sequence - b.sequence);
  }

  #unlink(strand: Strand, delivery: Delivery): void {
    this.size--;
    strand.remove(delivery);
    this.#byAge?.noteDeparture();
    if (strand !== this.#plain) this.#rank(strand, delivery);
  }

  #strandOf(delivery: Delivery): Strand {
    if (!this.#keyed && delivery.envelope.priority === 0) return this.#plain;
    const id = this.#strandIdOf(delivery);
    let strand = this.#strands.get(id);
    if (!strand) this.#strands.set(id, (strand = new Strand()));
    return strand;
  }

  #strandIdOf(delivery: Delivery): unknown {
    return this.#keyed ? delivery.key : delivery.envelope.priority;
  }

  /** Puts `strand` where it now belongs, after `member` came or went. */
  #rank(strand: Strand, member: Delivery): void {
    const { oldest, holder, heapIndex } = strand;
    if (oldest && !holder) {
      const rank = 0 - oldest.envelope.priority;
      if (heapIndex < 0) this.#ranked.add(strand, rank, oldest.sequence);
      else this.#ranked.rerank(heapIndex, rank, oldest.sequence);
      return;
    }
    if (heapIndex >= 0) this.#ranked.remove(heapIndex).heapIndex = -1;
    if (!holder) this.#strands.delete(this.#strandIdOf(member));
  }
}

export function isInLine(delivery: Delivery): boolean {
  return delivery.newer !== undefined;
}

function notePlace(strand: Strand, index: number): void {
  strand.heapIndex = index;
}
