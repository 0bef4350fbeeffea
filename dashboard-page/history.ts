import type { FlowRow, Overview } from '../src/features/dashboard/protocol';

export const HISTORY_MS = 5 * 60_000;

export type Point = Pick<FlowRow, 'rate' | 'failureRate' | 'queued' | 'medianMs' | 'p99Ms'> & {
  time: number;
};

/** Each flow's figures over the last minutes. The page keeps them, so that the server need not. */
export class History {
  /** Whether answers have come from several processes in turn, as behind a load balancer. */
  isMixed = false;
  readonly #points = new Map<string, Point[]>();
  readonly #tokens = new Set<string>();
  #token: string | undefined;

  add({ token, time, flows, hasRates }: Overview): void {
    if (token !== this.#token) {
      this.isMixed = this.#tokens.has(token);
      this.#tokens.add((this.#token = token));
      this.#points.clear();
    }
    if (!hasRates) return;
    for (const { name, rate, failureRate, queued, medianMs, p99Ms } of flows) {
      const points = this.of(name);
      this.#points.set(name, points);
      points.push({ time, rate, failureRate, queued, medianMs, p99Ms });
      while (points[0]!.time < time - HISTORY_MS) points.shift();
    }
  }

  of(flow: string): Point[] {
    return this.#points.get(flow) ?? [];
  }
}
