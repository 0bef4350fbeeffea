import { PulseBusError } from '../core/errors';
import { LinkedList } from '../core/linked-list';
import { isThenable } from '../core/promises';
import { backoffMs, shouldRetry } from '../core/retry';
import type { Pulse, PulseType } from '../pulse/pulse';
import { runAttempt } from './async-context';
import { Attempt, type Job } from './attempt';
import type { Bus } from './bus';
import { stating } from './echo';
import type { FlowPlan } from './flow-plan';
import type { Tracer } from './monitor';
import type { Invoker } from './ports';
import { Slot } from './slot';
import type { Wait } from './waits';

export interface AttemptListener<J> {
  /** Called once for each attempt: `result` is its value, or its error if it `failed`. */
  onAttemptEnd(job: J, failed: boolean, result: unknown): void;
}

/** Runs one flow's attempts, wherever the flow lives and whatever carries its pulses. */
export class Runner<J extends Job = Job> {
  readonly name: string;
  /** The flows that its running attempts wait on, each with the number of deliveries waited on. */
  readonly waitsOn = new Map<Runner, number>();
  /** The pulse classes that it has been seen to send. */
  readonly sends = new Set<PulseType>();
  handled = 0;
  retried = 0;
  deadLettered = 0;

  readonly #invoker: Invoker;
  readonly #listener: AttemptListener<never>;
  readonly #slots = new LinkedList<Slot>();
  #spare: Slot | undefined;

  constructor(
    readonly bus: Bus,
    readonly plan: FlowPlan,
    invoker: Invoker,
    listener: AttemptListener<J>,
  ) {
    this.name = plan.name;
    this.#invoker = invoker;
    this.#listener = listener;
  }

  /** How many attempts are running. */
  get busy(): number {
    return this.#slots.size;
  }

  /** The running attempts, oldest first. */
  get running(): Attempt[] {
    return [...this.#slots].map((slot) => slot.attempt!);
  }

  /** Begins the attempt with this `number`. A synchronous flow has ended by the time this returns. */
  start(job: J, number: number): void {
    const slot = this.#spare ?? new Slot(this.#settle);
    const attempt = (job.attempt = slot.attempt = new Attempt(this, job, slot, number));
    this.#spare = undefined;
    this.#slots.add(slot);
    if (job.members !== undefined) shareAttempt(job.members, attempt);
    if (job.context !== undefined) runAttempt(job.context, attempt, this.#run, slot);
    else if (job.envelope.ties.echo) this.#runEcho(slot);
    else this.#run(slot);
  }

  /** The pause before the next attempt at `job`, or `undefined` if `error` is final. */
  planRetry(job: J, error: unknown): number | undefined {
    const { retry } = this.plan;
    const { attempt } = job.attempt!;
    if (!retry || !shouldRetry(retry, attempt, error)) return undefined;
    const delayMs = backoffMs(retry, attempt);
    this.retried += job.members?.length ?? 1;
    stating(job.envelope.ties.echo, () => this.bus.monitor.retrying(this, job, error, delayMs));
    return delayMs;
  }

  /** Ends and aborts the running attempts, and gives their jobs instead of telling the listener. */
  interrupt(reason: unknown): J[] {
    const attempts = [...this.#slots].map((slot) => this.#close(slot, true, reason));
    for (const attempt of attempts) attempt.abort(reason);
    return attempts.map((attempt) => attempt.job as J);
  }

  /** Stops the timeout of `attempt`, if it has one, and gives the function that starts it afresh. */
  holdTimeout(attempt: Attempt): (() => void) | undefined {
    const { slot } = attempt;
    if (!slot?.timer) return undefined;
    clearTimeout(slot.timer);
    return () => {
      if (!attempt.ended) this.#startTimeout(slot);
    };
  }

  /** With no async context, only what an attempt does before its first await is known to be its own. */
  #runEcho(slot: Slot): void {
    stating(true, () => this.#run(slot));
  }

  readonly #run = (slot: Slot): void => {
    const attempt = slot.attempt!;
    const { monitor } = this.bus;
    if (this.plan.timeoutMs !== undefined) this.#startTimeout(slot);
    slot.startedAt = monitor.clock();
    let result: unknown;
    try {
      result = monitor.tracer ? this.#trace(monitor.tracer, attempt) : this.#invoke(attempt);
      if (isThenable(result)) return void Promise.resolve(result).then(slot.onValue, slot.onError);
    } catch (error) {
      return this.#settle(slot, true, error);
    }
    this.#settle(slot, false, result);
  };

  #trace(tracer: Tracer, attempt: Attempt): unknown {
    return tracer.aroundAttempt(attempt, () => this.#invoke(attempt));
  }

  #invoke(attempt: Attempt): unknown {
    const { envelope, members } = attempt.job;
    if (members === undefined) return this.#invoker(envelope.pulse, attempt);
    return this.#invoker(members.map(pulseOf), attempt);
  }

  #startTimeout(slot: Slot): void {
    clearTimeout(slot.timer);
    slot.timer = setTimeout(() => this.#timeOut(slot), this.plan.timeoutMs);
  }

  #timeOut(slot: Slot): void {
    const error = new PulseBusError(
      'FLOW_TIMEOUT',
      `Flow ${this.name} did not finish within its timeoutMs of ${this.plan.timeoutMs}.`,
    );
    const attempt = this.#close(slot, true, error);
    attempt.abort(error);
    this.#listener.onAttemptEnd(attempt.job as never, true, error);
  }

  readonly #settle = (slot: Slot, failed: boolean, result: unknown): void => {
    // One that timed out or was interrupted has been accounted for.
    if (slot.attempt === undefined) return;
    const { job } = this.#close(slot, failed, result);
    // Only now that its flow has answered: a late answer must find the slot empty.
    this.#spare = slot;
    this.#listener.onAttemptEnd(job as never, failed, result);
  };

  #close(slot: Slot, failed: boolean, result: unknown): Attempt {
    const attempt = slot.attempt!;
    attempt.end();
    slot.attempt = undefined;
    this.#slots.remove(slot);
    if (slot.timer !== undefined) slot.timer = void clearTimeout(slot.timer);
    if (attempt.waits !== undefined) disownAll(attempt.waits);
    this.bus.monitor.attemptEnded(attempt, failed, result, slot.startedAt);
    return attempt;
  }
}

function shareAttempt(members: readonly Job[], attempt: Attempt): void {
  for (const member of members) member.attempt = attempt;
}

function pulseOf(job: Job): Pulse {
  return job.envelope.pulse;
}

function disownAll(waits: Iterable<Wait>): void {
  for (const wait of waits) wait.disown();
}
