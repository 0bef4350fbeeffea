import type { Lifecycle } from '../contracts/lifecycle';
import { releaseAllIfParked } from '../deadlock/release-waits';
import type { WaitGraph } from '../deadlock/wait-graph';
import type { Activity } from '../queues/activity';

/** The longest that a drain waits for a rate limit or an open circuit to allow one more attempt. */
const MAX_PATIENCE_MS = 10_000;

/** Work is parked if a drain does not wait for it: its flow is paused or held back for too long, or its key is postponed. */
export class Parking {
  /** The lanes that have ever had a reason to park work. Most have none, and need not be asked. */
  readonly lanes = new Set<{ readonly parked: number }>();
  /** For each drain under way, when it gives up, by `performance.now()`. */
  readonly #deadlines = new Set<{ readonly at: number }>();

  constructor(
    private readonly lifecycle: Lifecycle,
    private readonly activity: Activity,
    private readonly graph: WaitGraph,
  ) {}

  get isDraining(): boolean {
    return this.#deadlines.size > 0;
  }

  /** Gives the function that ends it. */
  beginDrain(deadline: { readonly at: number }): () => void {
    this.#deadlines.add(deadline);
    return () => this.#deadlines.delete(deadline);
  }

  /** Whether `gate` allows no attempt for longer than the drains would wait. */
  outlasts(gate: { readonly blockedForMs: number } | undefined): boolean {
    if (gate === undefined || !this.isDraining) return false;
    const leftMs = Math.max(...[...this.#deadlines].map(({ at }) => at)) - performance.now();
    return gate.blockedForMs > (leftMs === Infinity ? MAX_PATIENCE_MS : Math.max(leftMs, 0));
  }

  /** To be called when work has become parked. */
  noteParked(): void {
    if (this.lifecycle.isStopping) releaseAllIfParked(this.graph.waits);
    this.activity.noteProgress();
  }
}
