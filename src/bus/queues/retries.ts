import { Deque } from '../../core/deque';
import type { Delivery } from '../delivery/delivery';

/** One flow's deliveries that are between attempts. */
export class Retries {
  /** Each with its timer, until it is due. */
  readonly #backingOff = new Map<Delivery, NodeJS.Timeout>();
  readonly #due = new Deque<Delivery>();

  constructor(private readonly onDue: () => void) {}

  /** How many wait only for a slot. */
  get due(): number {
    return this.#due.size;
  }

  add(delivery: Delivery, delayMs: number): void {
    const comeDue = (): void => {
      this.#backingOff.delete(delivery);
      this.#due.push(delivery);
      this.onDue();
    };
    if (delayMs === 0) comeDue();
    else this.#backingOff.set(delivery, setTimeout(comeDue, delayMs));
  }

  takeDue(): Delivery {
    return this.#due.shift()!;
  }

  list(): Delivery[] {
    return [...this.#due, ...this.#backingOff.keys()];
  }

  takeAll(): Delivery[] {
    for (const timer of this.#backingOff.values()) clearTimeout(timer);
    const all = [...this.#due.takeAll(), ...this.#backingOff.keys()];
    this.#backingOff.clear();
    return all;
  }
}
