import type { DurableFlow } from '../../../bus/contracts/transport';
import { textOf, type Job } from './job';

const MIN_HORIZON_MS = 25;
const MAX_JOBS = 1000;
const MAX_LENGTH = 16 * 2 ** 20;

/**
 * Says how many jobs to claim beyond those that can begin at once: as many as the flow, at its
 * present pace, handles during a fetch or two. So a slow flow leaves its backlog to other processes.
 */
export class Prefetch {
  #attemptMs = Infinity;
  #jobLength = 1;
  /** It starts small and doubles, so that one quick attempt does not claim a thousand slow ones. */
  #handled = 0;

  constructor(
    private readonly slots: number,
    private readonly flow: DurableFlow,
  ) {}

  size(fetchMs: number): number {
    if (this.flow.plan.rateLimit) return 0;
    const byPace = (this.slots * Math.max(MIN_HORIZON_MS, 2 * fetchMs)) / this.#attemptMs;
    return Math.floor(Math.min(byPace, this.#handled, MAX_LENGTH / this.#jobLength, MAX_JOBS));
  }

  noteAttempt(jobs: readonly Job[], ms: number): void {
    this.#handled += jobs.length;
    this.#attemptMs = this.#attemptMs === Infinity ? ms : average(this.#attemptMs, ms);
    this.#jobLength = average(this.#jobLength, textOf(jobs[0]!).length);
  }

  reset(): void {
    this.#handled = 0;
  }
}

function average(past: number, latest: number): number {
  return 0.9 * past + 0.1 * latest;
}
