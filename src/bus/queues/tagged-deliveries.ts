import type { Delivery } from '../delivery/delivery';
import type { DeliveryListener, Envelope } from '../delivery/envelope';

/** The deliveries that have a tag and have not ended, by that tag. */
export class TaggedDeliveries<D extends Delivery> implements DeliveryListener {
  /** Most tags have one delivery, which needs no set. */
  readonly #byTag = new Map<string, D | Set<D>>();

  /** To be called before any of them can end. */
  add(tag: string, envelope: Envelope, deliveries: readonly D[]): void {
    envelope.listen(this);
    for (const delivery of deliveries) {
      const known = this.#byTag.get(tag);
      if (known instanceof Set) known.add(delivery);
      else this.#byTag.set(tag, known ? new Set([known, delivery]) : delivery);
    }
  }

  list(tag: string): D[] {
    const known = this.#byTag.get(tag);
    return known instanceof Set ? [...known] : known ? [known] : [];
  }

  ended(delivery: Delivery): void {
    const tag = delivery.envelope.metadata.tag!;
    const known = this.#byTag.get(tag);
    const wasLast =
      known instanceof Set ? known.delete(delivery as D) && known.size === 0 : known === delivery;
    if (wasLast) this.#byTag.delete(tag);
  }
}
