import { LinkedList } from '../../core/linked-list';
import { Roster } from '../../core/roster';
import type { Delivery } from '../delivery/delivery';
import type { FlowPlan } from '../contracts/flow-plan';
import { Strands } from './partitions';

/** One flow's waiting deliveries: by priority, then by arrival, and never two of one key at once. */
export class Line {
  size = 0;

  #arrivals = 0;
  readonly #keyed: boolean;
  /** Those with no key and priority 0, which need no ranking. */
  readonly #plain = new LinkedList<Delivery>();
  /** All others, once there have been any. */
  #strands: Strands | undefined;
  /** Kept only for a flow that drops its oldest. */
  readonly #byAge: Roster<Delivery> | undefined;

  constructor({ key, whenFull }: FlowPlan) {
    this.#keyed = key !== undefined;
    this.#byAge = whenFull === 'drop-oldest' ? new Roster(isInLine) : undefined;
  }

  /** How many could be taken now. */
  get ready(): number {
    return this.#keyed ? (this.#strands?.ready ?? 0) : this.size;
  }

  /** The one to drop, if the flow drops its oldest. */
  get oldest(): Delivery | undefined {
    return this.#byAge?.oldest;
  }

  /** Whether nothing with the key of `delivery` is waiting or being handled. */
  keyIsFree({ key }: Delivery): boolean {
    return !this.#strands?.has(key);
  }

  holderOfKey({ key }: Delivery): Delivery | undefined {
    return this.#strands?.holderOf(key);
  }

  add(delivery: Delivery): void {
    delivery.sequence = ++this.#arrivals;
    this.size++;
    if (isPlain(delivery)) this.#plain.add(delivery);
    else (this.#strands ??= new Strands()).add(delivery);
    this.#byAge?.add(delivery);
  }

  /** Takes the next of those that are ready, which holds its key until `release`. */
  take(): Delivery {
    const strands = this.#strands;
    let delivery = this.#plain.oldest;
    if (delivery === undefined || (strands !== undefined && strands.topPriority > 0))
      delivery = strands!.take();
    else this.#plain.remove(delivery);
    this.#noteDeparture();
    return delivery;
  }

  release(delivery: Delivery): void {
    if (delivery.key !== undefined) this.#strands!.release(delivery);
  }

  remove(delivery: Delivery): void {
    (isPlain(delivery) ? this.#plain : this.#strands!).remove(delivery);
    this.#noteDeparture();
  }

  /** All that are waiting, oldest first. */
  list(): Delivery[] {
    const all = [...this.#plain].concat(this.#strands?.list() ?? []);
    return all.sort((a, b) => a.sequence - b.sequence);
  }

  #noteDeparture(): void {
    this.size--;
    this.#byAge?.noteDeparture();
  }
}

export function isInLine(delivery: Delivery): boolean {
  return delivery.newer !== undefined;
}

function isPlain(delivery: Delivery): boolean {
  return delivery.key === undefined && delivery.envelope.priority === 0;
}
