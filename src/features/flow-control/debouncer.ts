import type { Key } from '../../bus/contracts/flow-plan';
import type { Delivery } from '../../bus/delivery/delivery';
import type { ArrivalPolicy, KeyControl } from '../../bus/lanes/policies';
import type { DebounceOptions } from '../../pulse/flow-options';

/** The latest pulse of a key, while it waits out its quiet time. */
interface Held {
  readonly delivery: Delivery;
  readonly timer: NodeJS.Timeout;
  /** When `maxWaitMs` ends the wait, by `performance.now()`. */
  readonly deadline: number;
}

/** Keeps each key's latest pulse in the queue until no other has come for a while. */
export class Debouncer implements ArrivalPolicy {
  readonly #held = new Map<unknown, Held>();

  constructor(
    private readonly options: DebounceOptions,
    private readonly lane: KeyControl,
  ) {}

  replacedBy({ key }: Delivery): Delivery | undefined {
    return this.#held.get(key)?.delivery;
  }

  arrived(delivery: Delivery): void {
    if (this.lane.isDraining) return;
    const { ms, maxWaitMs = Infinity } = this.options;
    const now = performance.now();
    const { deadline = now + maxWaitMs, timer: earlier } = this.#held.get(delivery.key) ?? {};
    // Each arrival sets the timer afresh, so under a steady stream it would never fire.
    if (earlier && now >= deadline) return this.#release(delivery);
    clearTimeout(earlier);
    const timer = setTimeout(
      () => this.#release(delivery),
      Math.min(ms, Math.max(0, deadline - now)),
    );
    this.#held.set(delivery.key, { delivery, timer, deadline });
    this.lane.holdKey(delivery.key as Key, delivery);
  }

  evicted(delivery: Delivery): void {
    if (this.replacedBy(delivery) === delivery) this.#release(delivery);
  }

  flush(): void {
    for (const { delivery } of this.#held.values()) this.#release(delivery);
  }

  #release({ key }: Delivery): void {
    clearTimeout(this.#held.get(key)!.timer);
    this.#held.delete(key);
    this.lane.holdKey(key as Key, undefined);
  }
}
