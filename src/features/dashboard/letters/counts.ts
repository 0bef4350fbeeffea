import type { FlowPlan } from '../../../bus/contracts/flow-plan';
import type { BusView } from '../../../bus/view';

const MAX_AGE_MS = 3000;

export interface Counts {
  /** `undefined` until the transport has answered for this flow. */
  of(plan: FlowPlan): number | undefined;
  /** Those that never reached a flow. */
  readonly unrouted: number;
}

/** How many dead letters each flow has. The transport's are counted in the background. */
export class LetterCounts {
  readonly #stored = new Map<string, number>();
  #countedAt = -Infinity;
  #isCounting = false;

  constructor(private readonly bus: BusView) {}

  take(): Counts {
    if (!this.#isCounting && performance.now() - this.#countedAt > MAX_AGE_MS)
      void this.#countStored();
    const inMemory = new Map<string | undefined, number>();
    for (const { letter } of this.bus.deadLetters)
      inMemory.set(letter.flow, (inMemory.get(letter.flow) ?? 0) + 1);
    return {
      of: ({ name, durable }) => {
        const stored = durable ? this.#stored.get(name) : 0;
        return stored === undefined ? undefined : stored + (inMemory.get(name) ?? 0);
      },
      unrouted: inMemory.get(undefined) ?? 0,
    };
  }

  /** Has the next `take` ask the transport again. */
  expire(): void {
    this.#countedAt = -Infinity;
  }

  /** One flow at a time, so that it takes at most one of the service's connections. */
  async #countStored(): Promise<void> {
    const { flows, lifecycle, session } = this.bus;
    this.#isCounting = true;
    this.#countedAt = performance.now();
    try {
      for (const { plan } of flows) {
        if (!plan.durable || !lifecycle.isRouting) continue;
        const [status] = await session!.stored.statusOf([plan.name]);
        this.#stored.set(plan.name, status!.deadLetters);
      }
    } catch {
      // The last counts stand, and `health()` says what is wrong with the transport.
    } finally {
      this.#isCounting = false;
    }
  }
}
