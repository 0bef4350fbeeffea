import { PulseBusError } from '../../core/errors';
import { isThenable } from '../../core/promises';
import type { Pulse } from '../../pulse/pulse';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import { callerScopes, outsideCallerScopes } from '../delivery/async-context';
import { leaveAttempt, runAttempt } from '../delivery/attempt-storage';
import type { Attempt, AttemptSlot, Work } from '../delivery/attempt';
import { NO_BAGGAGE, withBaggage } from '../delivery/baggage';
import type { Wait } from '../delivery/wait';
import type { Monitor } from '../reporting/monitor';

export interface SlotOwner {
  readonly plan: FlowPlan;
  readonly listener: { onAttemptEnd(work: Work, failed: boolean, result: unknown): void };
  /** Takes back a slot whose flow has answered. */
  free(slot: Slot): void;
  /** Lets go of a busy slot for good. */
  discard(slot: Slot): void;
}

export interface SlotParts {
  readonly invoker: Invoker;
  readonly monitor: Monitor;
}

/**
 * Takes one attempt from its start to its end, and then the next: so the callbacks for a flow's
 * promise are made once, and not for each pulse.
 */
export class Slot implements AttemptSlot {
  attempt: Attempt | undefined = undefined;
  /** Orders the busy slots by when their attempts began. */
  sequence = 0;
  /** About when its attempt began, by `performance.now()`. */
  beganAt = NaN;
  /** The next of the runner's free slots. */
  nextFree: Slot | undefined = undefined;

  readonly #owner: SlotOwner;
  readonly #invoker: Invoker;
  readonly #monitor: Monitor;
  readonly #timeoutMs: number | undefined;
  readonly #onValue = (value: unknown): void => this.#end(false, value);
  readonly #onError = (error: unknown): void => this.#end(true, error);
  #timer: NodeJS.Timeout | undefined;
  #startedAt: number | undefined;

  constructor(owner: SlotOwner, { invoker, monitor }: SlotParts) {
    this.#owner = owner;
    this.#invoker = invoker;
    this.#monitor = monitor;
    this.#timeoutMs = owner.plan.timeoutMs;
  }

  /** A synchronous flow has ended by the time this returns. */
  start(attempt: Attempt): void {
    const { context, envelope } = attempt.work;
    this.attempt = attempt;
    if (context !== undefined) runAttempt(context, attempt, runSlot, this);
    else if (envelope.metadata.baggage !== NO_BAGGAGE) this.#runWithBaggage();
    else this.run();
  }

  /** Calls the flow, in the context that `start` has entered. */
  run(): void {
    const attempt = this.attempt!;
    const isPlain = this.#monitor.observers.aroundAttempt.length + callerScopes.length === 0;
    if (this.#timeoutMs !== undefined) this.#startTimeout();
    this.#startedAt = this.#monitor.clock();
    let result: unknown;
    try {
      result = isPlain ? this.#invoke(attempt) : this.#invokeWrapped(attempt);
      if (isThenable(result)) {
        // Any other thenable might call back at once, or twice.
        const promise = result.then === Promise.prototype.then ? result : Promise.resolve(result);
        return void promise.then(this.#onValue, this.#onError);
      }
    } catch (error) {
      return this.#end(true, error);
    }
    this.#end(false, result);
  }

  /** Ends the attempt before its flow has answered. The slot is never used again, so a late answer finds it empty. */
  cutShort(reason: unknown): Attempt {
    this.#owner.discard(this);
    return this.#close(true, reason);
  }

  holdTimeout(): (() => void) | undefined {
    const { attempt } = this;
    if (!this.#timer) return undefined;
    clearTimeout(this.#timer);
    return () => {
      if (this.attempt === attempt) this.#startTimeout();
    };
  }

  /** With no async context, only what an attempt does before its first await is known to be its own. */
  #runWithBaggage(): void {
    withBaggage(this.attempt!.work.envelope.metadata.baggage, () => this.run());
  }

  #invokeWrapped(attempt: Attempt): unknown {
    let invoke = (): unknown => this.#invoke(attempt);
    for (const observer of this.#monitor.observers.aroundAttempt) {
      const inner = invoke;
      invoke = () => observer.aroundAttempt(attempt, inner);
    }
    return outsideCallerScopes(invoke);
  }

  #invoke(attempt: Attempt): unknown {
    const { envelope, members } = attempt.work;
    return this.#invoker(members === undefined ? envelope.pulse : members.map(pulseOf), attempt);
  }

  #startTimeout(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#timeOut(), this.#timeoutMs);
  }

  #stopTimeout(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #timeOut(): void {
    const error = new PulseBusError(
      'FLOW_TIMEOUT',
      `Flow ${this.#owner.plan.name} did not finish within its timeoutMs of ${this.#timeoutMs}.`,
    );
    const attempt = this.cutShort(error);
    attempt.abort(error);
    this.#owner.listener.onAttemptEnd(attempt.work, true, error);
  }

  #end(failed: boolean, result: unknown): void {
    // One that was cut short has been accounted for.
    if (this.attempt === undefined) return;
    this.#owner.free(this);
    this.#owner.listener.onAttemptEnd(this.#close(failed, result).work, failed, result);
  }

  #close(failed: boolean, result: unknown): Attempt {
    const attempt = this.attempt!;
    this.attempt = undefined;
    attempt.end();
    if (attempt.work.context !== undefined) leaveAttempt(attempt);
    if (this.#timer !== undefined) this.#stopTimeout();
    if (attempt.waiting !== undefined) disownAll(attempt.waiting.waits);
    this.#monitor.attemptEnded(attempt, failed, result, this.#startedAt);
    return attempt;
  }
}

function runSlot(slot: Slot): void {
  slot.run();
}

function pulseOf(work: Work): Pulse {
  return work.envelope.pulse;
}

function disownAll(waits: Iterable<Wait>): void {
  for (const wait of waits) wait.disown();
}
