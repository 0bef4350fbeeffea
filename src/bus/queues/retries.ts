import { Roster } from '../../core/collections/roster';
import { MAX_DELAY_MS } from '../../core/options';
import type { Delivery } from '../delivery/delivery';

/** One flow's deliveries that are between attempts. */
export class Retries {
  /** Each with its timer, until it is due. */
  readonly #all = new Map<Delivery, NodeJS.Timeout | undefined>();
  readonly #due = new Roster<Delivery>((delivery) => this.#all.has(delivery));

  constructor(private readonly onDue: () => void) {}

  get size(): number {
    return this.#all.size;
  }

  /** How many wait only for a slot. */
  get due(): number {
    return this.#due.size;
  }

  add(delivery: Delivery, delayMs: number): void {
    const comeDue = (): void => {
      this.#all.set(delivery, undefined);
      this.#due.add(delivery);
      this.onDue();
    };
    if (delayMs === 0) comeDue();
    else this.#all.set(delivery, setTimeout(comeDue, Math.min(delayMs, MAX_DELAY_MS)));
  }

  takeDue(): Delivery {
    const delivery = this.#due.oldest!;
    this.remove(delivery);
    return delivery;
  }

  /** False if it is not between attempts. */
  remove(delivery: Delivery): boolean {
    const timer = this.#all.get(delivery);
    if (!this.#all.delete(delivery)) return false;
    if (timer) clearTimeout(timer);
    else this.#due.noteDeparture();
    return true;
  }

  list(): Delivery[] {
    return [...this.#all.keys()];
  }
}
