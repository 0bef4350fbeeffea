import type { AsyncResource } from 'node:async_hooks';
import type { Log } from '../../core/log/safe-log';
import { runIn, type Contexts } from '../delivery/async-context';
import type { Envelope } from '../delivery/envelope';
import type { Activity } from '../queues/activity';
import type { Overflow } from '../queues/overflow';

interface EarlySend {
  readonly envelope: Envelope;
  readonly context: AsyncResource | undefined;
  readonly dueAt: number;
  /** Whether an observer has had use for it. */
  readonly isWanted: boolean;
}

export interface EarlySendsParts {
  readonly contexts: Contexts;
  readonly overflow: Overflow;
  readonly activity: Activity;
  readonly log: Log;
}

/** Holds what is sent before `start`, when the flows are not known yet. */
export class EarlySends {
  #held: EarlySend[] = [];
  #timer: NodeJS.Timeout | undefined;

  /** @param advice How to start the bus. */
  constructor(
    private readonly parts: EarlySendsParts,
    private readonly warnAfterMs: number,
    private readonly advice: string,
  ) {}

  get size(): number {
    return this.#held.length;
  }

  hold(envelope: Envelope, delayMs: number, isWanted: boolean): void {
    const { contexts, overflow, activity } = this.parts;
    const dueAt = delayMs > 0 ? performance.now() + delayMs : 0;
    this.#held.push({ envelope, context: contexts.ofCaller(), dueAt, isWanted });
    overflow.hold();
    activity.begin();
    if (this.warnAfterMs !== Infinity)
      this.#timer ??= setTimeout(() => this.#warn(), this.warnAfterMs).unref();
  }

  /** Hands each over in order, in its sender's context, with what is left of its delay. */
  release(take: (envelope: Envelope, delayMs: number, isWanted: boolean) => void): void {
    const now = performance.now();
    // `take` runs hooks, and what those send joins the end of this loop.
    for (const { envelope, context, dueAt, isWanted } of this.#held) {
      this.parts.overflow.release();
      runIn(context, () => take(envelope, Math.max(0, dueAt - now), isWanted));
      this.parts.activity.end();
    }
    this.#held = [];
    clearTimeout(this.#timer);
  }

  #warn(): void {
    this.parts.log.warn(
      { held: this.size, waitedMs: this.warnAfterMs },
      `The bus holds pulses but has not started, so no flow runs and idle() waits. ${this.advice}`,
    );
  }
}
