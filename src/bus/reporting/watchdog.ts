import type { Log } from '../../core/log/safe-log';
import { logFieldsOf } from '../../pulse/pulse';
import { envelopesOf } from '../delivery/attempt';
import type { LaneState } from '../delivery/lane';
import type { Wait } from '../delivery/wait';

/** The bus cannot detect a deadlock through a send that it cannot trace to its flow. */
const CALLBACK_HINT =
  'If the flow sends through an injected Conduit from a callback (an emitter, a callback pool), the bus cannot tell that the send is its own: use context.send.';

/** Makes a stuck bus explain itself: one warning for each flow that has kept senders waiting long. */
export class Watchdog {
  #timer: NodeJS.Timeout | undefined;
  #warnedOf = new Set<LaneState>();

  /** @param waits The open waits, oldest first. */
  constructor(
    private readonly waits: () => Iterable<Wait>,
    private readonly stuckAfterMs: number,
    private readonly log: Log,
  ) {}

  /** To be called when a call has begun to wait. */
  watch(delayMs = this.stuckAfterMs): void {
    if (this.#timer || delayMs === Infinity) return;
    this.#timer = setTimeout(() => this.#look(), delayMs).unref();
  }

  /** To be called when the bus is idle. */
  rest(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#warnedOf.clear();
  }

  /** The lanes that have kept senders waiting for `stuckAfterMs`, and when that may next change. */
  survey(): { stuck: Map<LaneState, { senders: number; waitedMs: number }>; nextLookMs?: number } {
    const { stuckAfterMs } = this;
    const now = performance.now();
    const stuck = new Map<LaneState, { senders: number; waitedMs: number }>();
    let nextLookMs: number | undefined;
    for (const wait of this.waits()) {
      const waitedMs = Math.ceil(now - wait.since);
      nextLookMs = waitedMs < stuckAfterMs ? stuckAfterMs - waitedMs : stuckAfterMs;
      if (waitedMs < stuckAfterMs) break;
      // A delay, or one key's excess, is no fault of the flow.
      const arrived = [...wait.deliveries].filter((one) => one.hasArrived && !one.isOverLimit);
      for (const lane of new Set(arrived.map(({ lane }) => lane))) {
        const seen = stuck.get(lane) ?? { senders: 0, waitedMs };
        stuck.set(lane, { ...seen, senders: seen.senders + 1 });
      }
    }
    return { stuck, nextLookMs };
  }

  #look(): void {
    const { stuck, nextLookMs } = this.survey();
    const news = [...stuck].filter(([lane]) => !this.#warnedOf.has(lane));
    this.#warnedOf = new Set(stuck.keys());
    this.#timer = undefined;
    // It looks at most ten times a period, however many calls wait.
    if (nextLookMs !== undefined)
      this.watch(Math.max(nextLookMs, stuck.size > 0 ? this.stuckAfterMs / 10 : 0));
    for (const [lane, { senders, waitedMs }] of news) {
      const hint = lane.running > 0 ? CALLBACK_HINT : undefined;
      this.log.warn(
        { ...explain(lane), waitingSenders: senders, waitedMs, hint },
        'Senders have waited long on this flow',
      );
    }
  }
}

/** The log fields that say why `lane` has not finished. */
export function explain(lane: LaneState): Record<string, unknown> {
  const [oldest] = lane.runner.running;
  return {
    flow: lane.plan.name,
    queued: lane.queued,
    running: lane.running,
    paused: lane.paused,
    oldestRunning: oldest && {
      ...logFieldsOf(envelopesOf(oldest.work)[0]!.pulse),
      attempt: oldest.attempt,
    },
  };
}
