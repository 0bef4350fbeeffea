import { nameOf, typeOf } from '../../pulse/pulse';
import type { Bus } from '../bus';
import type { Lane } from '../lanes/memory-lane';
import type { AnyLane } from '../sending/router';

/** Makes a stuck bus explain itself: one warning for each flow that has kept senders waiting long. */
export class Watchdog {
  #timer: NodeJS.Timeout | undefined;
  #warnedOf = new Set<Lane>();

  constructor(private readonly bus: Bus) {}

  /** A call has begun to wait. */
  watch(delayMs = this.bus.settings.stuckAfterMs): void {
    if (this.#timer || delayMs === Infinity) return;
    this.#timer = setTimeout(() => this.#look(), delayMs).unref();
  }

  /** The bus is idle. */
  rest(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#warnedOf.clear();
  }

  #look(): void {
    const { stuckAfterMs } = this.bus.settings;
    const now = performance.now();
    const waiting = new Map<Lane, { senders: number; waitedMs: number }>();
    let nextLookMs: number | undefined;
    for (const { since, deliveries } of this.bus.waits.waits) {
      const waitedMs = Math.ceil(now - since);
      nextLookMs = waitedMs < stuckAfterMs ? stuckAfterMs - waitedMs : stuckAfterMs;
      if (waitedMs < stuckAfterMs) break;
      // A delay is no fault of its flow.
      for (const lane of new Set(
        [...deliveries].filter(({ hasArrived }) => hasArrived).map(({ lane }) => lane),
      )) {
        const seen = waiting.get(lane) ?? { senders: 0, waitedMs };
        waiting.set(lane, { ...seen, senders: seen.senders + 1 });
      }
    }
    const news = [...waiting].filter(([lane]) => !this.#warnedOf.has(lane));
    this.#warnedOf = new Set(waiting.keys());
    this.#timer = undefined;
    // Never more often than ten times a period, however many calls wait.
    if (nextLookMs !== undefined)
      this.watch(Math.max(nextLookMs, waiting.size > 0 ? stuckAfterMs / 10 : 0));
    for (const [lane, { senders, waitedMs }] of news) {
      this.bus.log.warn(
        { ...explain(lane), waitingSenders: senders, waitedMs },
        'Senders have waited long on this flow',
      );
    }
  }
}

/** The log fields that say why `lane` has not finished. */
export function explain(lane: AnyLane): Record<string, unknown> {
  const [oldest] = lane.runner.running;
  const { pulse } = (oldest?.job.members?.[0] ?? oldest?.job)?.envelope ?? {};
  return {
    flow: lane.plan.name,
    queued: lane.queued,
    running: lane.running,
    paused: lane.paused,
    oldestRunning: pulse && {
      pulseType: nameOf(typeOf(pulse)),
      pulseId: pulse.pulseId,
      attempt: oldest!.attempt,
    },
  };
}
