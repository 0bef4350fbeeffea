import { Roster } from '../../core/collections/roster';
import { MAX_DELAY_MS } from '../../core/options';
import type { Delivery } from '../delivery/delivery';

/** A limit that each retry must pass by itself, once its pause is over. */
export interface RetryPermits {
  requestPermit(retry: Delivery, onGranted: () => void): void;
  /** The retry begins. */
  usePermit(retry: Delivery): void;
  /** The retry has begun or ended, whether or not it had asked for a permit. */
  forgetPermit(retry: Delivery): void;
}

/** One flow's deliveries that are between a failed attempt and the next. */
export class Retries {
  /** Each with the timer of its pause, or with what it waits for after that. */
  readonly #all = new Map<Delivery, NodeJS.Timeout | 'permit' | 'slot'>();
  /** When each one's pause ends, by `performance.now()`. */
  readonly #dueAts = new Map<Delivery, number>();
  readonly #due = new Roster<Delivery>((delivery) => this.#all.has(delivery));

  constructor(
    private readonly onDue: () => void,
    private readonly permits: RetryPermits | undefined,
  ) {}

  /** How many wait only for a slot. */
  get due(): number {
    return this.#due.size;
  }

  add(delivery: Delivery, delayMs: number): void {
    const comeDue = (): void => {
      this.#all.set(delivery, 'slot');
      this.#due.add(delivery);
      this.onDue();
    };
    const endPause = (): void => {
      if (!this.permits) return comeDue();
      this.#all.set(delivery, 'permit');
      this.permits.requestPermit(delivery, comeDue);
    };
    this.#dueAts.set(delivery, performance.now() + delayMs);
    if (delayMs === 0) endPause();
    else this.#all.set(delivery, setTimeout(endPause, Math.min(delayMs, MAX_DELAY_MS)));
  }

  /** Gives nothing if it is not between attempts. */
  dueAt(delivery: Delivery): number | undefined {
    return this.#dueAts.get(delivery);
  }

  /** False if it is in no pause. */
  endPause(delivery: Delivery): boolean {
    if (typeof (this.#all.get(delivery) ?? 'none') === 'string') return false;
    this.remove(delivery);
    this.add(delivery, 0);
    return true;
  }

  takeDue(): Delivery {
    const delivery = this.#due.oldest!;
    this.permits?.usePermit(delivery);
    this.remove(delivery);
    return delivery;
  }

  /** False if it is not between attempts. */
  remove(delivery: Delivery): boolean {
    const awaited = this.#all.get(delivery);
    if (!this.#all.delete(delivery)) return false;
    this.#dueAts.delete(delivery);
    if (awaited === 'slot') this.#due.noteDeparture();
    else if (awaited !== 'permit') clearTimeout(awaited);
    this.permits?.forgetPermit(delivery);
    return true;
  }

  list(): Delivery[] {
    return [...this.#all.keys()];
  }
}
