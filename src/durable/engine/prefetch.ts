const MIN_HORIZON_MS = 25;
const MAX_CLAIMS = 1000;

/**
 * Says how many rows to claim beyond those that can begin at once: as many as the flow, at its
 * present pace, handles during a claim or two. So a slow flow leaves its backlog to other processes.
 */
export class Prefetch {
  /** How long the last claim took. */
  claimMs = 0;
  #attemptMs = Infinity;
  /** It starts small and doubles, so that one quick attempt does not claim a thousand slow ones. */
  #handled = 0;

  constructor(private readonly slots: number) {}

  get size(): number {
    const byPace = (this.slots * Math.max(MIN_HORIZON_MS, 2 * this.claimMs)) / this.#attemptMs;
    return Math.floor(Math.min(byPace, this.#handled, MAX_CLAIMS));
  }

  noteAttempt(pulses: number, ms: number): void {
    this.#handled += pulses;
    this.#attemptMs = this.#attemptMs === Infinity ? ms : 0.9 * this.#attemptMs + 0.1 * ms;
  }

  reset(): void {
    this.#handled = 0;
  }
}
