import type { DeadLetter } from '../../../bus/contracts/dead-letter';
import { envelopesOf, type Attempt } from '../../../bus/delivery/attempt';
import type { Envelope } from '../../../bus/delivery/envelope';
import type { SendCall } from '../../../bus/delivery/send-call';
import type { FlowRunner } from '../../../bus/execution/flow-runner';
import { PartlyFailed } from '../../../bus/execution/middleware';
import type { BusObserver } from '../../../bus/reporting/observers';
import type { BusView } from '../../../bus/view';
import { onAbort } from '../../../core/abort';
import { isThenable } from '../../../core/promises';
import { nameOf, typeOf } from '../../../pulse/pulse';
import { RetryLater } from '../../../pulse/retry-later';
import { lineOf } from '../errors';
import type { Step } from '../protocol';
import { SampledRates, type FlowMeters } from './meters';
import type { RecentPulses } from './recent-pulses';

/**
 * Follows single sends and attempts. That costs more than the bus spends on one, so it has a budget
 * of events, and leaves the bus when that is spent.
 */
export class Sampler implements BusObserver {
  /** Accepted pulses, by type. */
  readonly sent = new SampledRates();
  /** How many sends and attempts it has seen. */
  seen = 0;
  readonly #senders = new WeakMap<Envelope, string>();
  #budget = 0;
  #leave: (() => void) | undefined;

  constructor(
    private readonly bus: BusView,
    private readonly recent: RecentPulses,
    private readonly metersOf: (flow: string) => FlowMeters,
  ) {}

  get isFollowing(): boolean {
    return this.#leave !== undefined;
  }

  follow(budget: number): void {
    this.#budget = budget;
    this.#leave ??= this.bus.observe(this);
  }

  stop(): void {
    this.#leave?.();
    this.#leave = undefined;
  }

  sending({ envelope, sender }: SendCall): void {
    if (sender) this.#senders.set(envelope, sender.runner.name);
  }

  accepted(envelope: Envelope, delayMs: number): void {
    const pulseType = nameOf(typeOf(envelope.pulse));
    const sentBy = this.#senders.get(envelope);
    this.sent.count(pulseType);
    if (sentBy !== undefined) this.metersOf(sentBy).sends.count(pulseType);
    this.recent.addSend(envelope, sentBy, delayMs);
    this.seen++;
    this.#spend(1);
  }

  /** Not `attemptEnded`, which would miss the slow attempts that end after it has left. */
  aroundAttempt(attempt: Attempt, invoke: () => unknown): unknown {
    const end = this.#begin(attempt);
    try {
      const result = invoke();
      if (!isThenable(result)) {
        end(false);
        return result;
      }
      // The bus gets this promise, since a lazy thenable would do its work again for a second `then`.
      const promise = Promise.resolve(result);
      promise.then(
        () => end(false),
        (error) => end(true, error),
      );
      return promise;
    } catch (error) {
      end(true, error);
      throw error;
    }
  }

  deadLettered({ flow, error }: DeadLetter, envelope: Envelope | undefined): void {
    if (!envelope) return;
    this.recent.addStep(envelope, { flow, outcome: 'dead letter', message: lineOf(error) });
    this.#spend(1);
  }

  /** Gives the function that records the attempt's end. Only its first call counts. */
  #begin(attempt: Attempt): (failed: boolean, error?: unknown) => void {
    const { name: flow, plan } = attempt.runner as FlowRunner;
    const meters = this.metersOf(flow);
    const envelopes = envelopesOf(attempt.work);
    const steps = envelopes.map((envelope) => {
      const step: Step = { flow, outcome: 'running', attempt: attempt.attempt };
      if (attempt.attempt === 1) meters.takes.count(nameOf(typeOf(envelope.pulse)));
      this.recent.addStep(envelope, step);
      return step;
    });
    this.seen++;
    this.#spend(envelopes.length);

    const end = (failed: boolean, error?: unknown): void => {
      if (steps[0]!.outcome !== 'running') return;
      const durationMs = performance.now() - startedAt;
      meters.durations.add(durationMs);
      const own = error instanceof PartlyFailed ? error.errors : undefined;
      for (const [index, step] of steps.entries()) {
        step.durationMs = durationMs;
        if (own?.has(index) ?? failed) noteThrown(step, own ? own.get(index) : error);
        else step.outcome = 'succeeded';
      }
    };
    // A flow that has timed out may never answer.
    if (plan.timeoutMs !== undefined) onAbort(attempt.signal, (reason) => end(true, reason));
    const startedAt = performance.now();
    return end;
  }

  #spend(events: number): void {
    if ((this.#budget -= events) > 0) return;
    this.stop();
    this.recent.noteGap();
  }
}

function noteThrown(step: Step, error: unknown): void {
  step.outcome = error instanceof RetryLater ? 'postponed' : 'failed';
  if (step.outcome === 'failed') step.message = lineOf(error);
}
