import type { AsyncResource } from 'node:async_hooks';
import { captureContext } from '../delivery/async-context';
import type { Bus } from '../bus';
import type { Envelope } from '../delivery/envelope';

interface EarlySend {
  readonly envelope: Envelope;
  readonly context: AsyncResource | undefined;
  readonly dueAt: number;
}

/** Holds what is sent before `start`, when the flows are not known yet. */
export class EarlySends {
  #held: EarlySend[] = [];

  constructor(private readonly bus: Bus) {}

  hold(envelope: Envelope, delayMs: number): void {
    const context = this.bus.settings.asyncContext ? captureContext() : undefined;
    this.#held.push({ envelope, context, dueAt: delayMs > 0 ? performance.now() + delayMs : 0 });
    this.bus.overflow.hold();
    this.bus.activity.begin();
  }

  /** Hands each over in order, in its sender's context, with what is left of its delay. */
  release(take: (envelope: Envelope, delayMs: number) => void): void {
    const now = performance.now();
    // `take` runs hooks, and what those send joins the end of this loop.
    for (const { envelope, context, dueAt } of this.#held) {
      const delayMs = Math.max(0, dueAt - now);
      this.bus.overflow.release();
      if (context) context.runInAsyncScope(take, undefined, envelope, delayMs);
      else take(envelope, delayMs);
      this.bus.activity.end();
    }
    this.#held = [];
  }
}
