import { heapIsShort, heapRefusal } from '../../core/memory';
import type { Log } from '../../core/log/safe-log';
import type { LaneState } from '../delivery/lane';

const SLOW_AFTER_MS = 1000;

/** Follows the flows whose pulses have to wait: whether they move, and whether an option would help. */
export class BacklogWatch {
  /** Each with its count of attempts begun, and when that was first seen. */
  readonly #progress = new Map<LaneState, { started: number; since: number }>();
  readonly #warnedSlow = new WeakSet<LaneState>();
  readonly #warnedLarge = new WeakSet<LaneState>();
  readonly #longest = new WeakMap<LaneState, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly stuckAfterMs: number,
    private readonly log: Log,
  ) {}

  /** To be called when a pulse has to wait in `lane`. It goes on until that has no backlog. */
  watch(lane: LaneState): void {
    if (!this.#progress.has(lane)) this.#noteProgress(lane);
    if (this.#timer === undefined) this.#arm();
  }

  /** To be called now and then as the queue of `lane` grows within its capacity. */
  checkSize(lane: LaneState, queued: number): void {
    const isLongest = queued > (this.#longest.get(lane) ?? 0);
    if (isLongest) this.#longest.set(lane, queued);
    if (this.#warnedLarge.has(lane) || !heapIsShort(queued, isLongest)) return;
    this.#warnedLarge.add(lane);
    this.log.warn(
      { flow: lane.plan.name, queued, hint: heapRefusal() },
      'The queue of this flow may fill the heap. Give it a lower "capacity"',
    );
  }

  /** To be called when the bus is idle. */
  rest(): void {
    if (this.#progress.size === 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#progress.clear();
  }

  /** The lanes that have pulses waiting, and have begun no attempt for `stuckAfterMs`. */
  stalled(): LaneState[] {
    return [...this.#progress.keys()].filter((lane) => this.#stalledMs(lane) >= this.stuckAfterMs);
  }

  #stalledMs(lane: LaneState): number {
    const { started, since } = this.#progress.get(lane)!;
    if (started === lane.runner.started) return Math.min(performance.now() - since, waitedMs(lane));
    this.#noteProgress(lane);
    return 0;
  }

  #noteProgress(lane: LaneState): void {
    this.#progress.set(lane, { started: lane.runner.started, since: performance.now() });
  }

  #arm(): void {
    const everyMs = Math.min(SLOW_AFTER_MS, this.stuckAfterMs) / 4;
    this.#timer = setTimeout(() => this.#look(), everyMs).unref();
  }

  #look(): void {
    this.#timer = undefined;
    const lanes = [...this.#progress.keys()];
    for (const lane of lanes) if (lane.oldestWaitingMs === 0) this.#progress.delete(lane);
    // The timer must lapse while nothing moves, or a test that runs all fake timers would never end.
    const mayChange = (lane: LaneState): boolean =>
      waitedMs(lane) > 0 && this.#stalledMs(lane) <= SLOW_AFTER_MS;
    if ([...this.#progress.keys()].filter(mayChange).length > 0) this.#arm();
    for (const lane of lanes) this.#warnIfSlow(lane);
  }

  #warnIfSlow(lane: LaneState): void {
    const { name: flow, concurrency, hasDefaultConcurrency } = lane.plan;
    if (!hasDefaultConcurrency || this.#warnedSlow.has(lane)) return;
    if (lane.running < concurrency || waitedMs(lane) <= SLOW_AFTER_MS) return;
    this.#warnedSlow.add(lane);
    this.log.warn(
      { flow, concurrency, queued: lane.queued },
      'Pulses have waited over a second for this flow. Set its "concurrency" to handle more at once, or to its present value to keep their order',
    );
  }
}

/** How long the oldest pulse has waited for no reason but that the flow is busy. */
function waitedMs(lane: LaneState): number {
  return Math.min(lane.oldestWaitingMs, performance.now() - lane.heldAt);
}
