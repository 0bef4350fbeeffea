import { RESOLVED } from '../../core/promises';
import { Waiters } from '../../core/waiters';

/** Counts the work in hand, and tells those who wait when there is none. */
export class Activity {
  /** Grows whenever work begins. */
  begun = 0;
  #count = 0;
  readonly #idle = new Waiters();
  readonly #drained = new Waiters();

  /** @param parked How much of the work waits for a paused flow. */
  constructor(
    private readonly parked: () => number,
    private readonly onIdle: () => void,
  ) {}

  get isIdle(): boolean {
    return this.#count === 0;
  }

  get isDrained(): boolean {
    return this.#count === 0 || this.#count === this.parked();
  }

  begin(): void {
    this.begun++;
    this.#count++;
  }

  /** Counts `pieces` pieces of work as one from here on. */
  merge(pieces: number): void {
    this.#count -= pieces - 1;
  }

  end(): void {
    if (--this.#count === 0) {
      this.onIdle();
      this.#idle.resolveAll();
    }
    this.review();
  }

  /** To be called when work may have become parked. */
  review(): void {
    if (this.#drained.size > 0 && this.isDrained) this.#drained.resolveAll();
  }

  whenIdle(): Promise<void> {
    return this.isIdle ? RESOLVED : this.#idle.wait();
  }

  /** Resolves when all that is left waits for a paused flow, or when `until` aborts. */
  whenDrained(until: AbortSignal): Promise<void> {
    return this.isDrained ? RESOLVED : this.#drained.wait(undefined, { until });
  }
}
