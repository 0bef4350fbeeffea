import { PulseBusError } from '../core/errors';
import { LinkedList } from '../core/linked-list';
import { isThenable } from '../core/promises';
import { backoffMs, shouldRetry } from '../core/retry';
import type { PulseType } from '../pulse/pulse';
import { enterAttempt } from './async-context';
import { Attempt, type Job } from './attempt';
import type { Bus } from './bus';
import { stating } from './echo';
import type { FlowPlan } from './flow-plan';
import type { Invoker } from './ports';

/** Told once how each attempt ended: `result` is its value, or its error if it `failed`. */
export type AttemptListener<J> = (job: J, failed: boolean, result: unknown) => void;

/** Runs one flow's attempts, wherever the flow lives and whatever carries its pulses. */
export class Runner<J extends Job = Job> {
  readonly name: string;
  readonly running = new LinkedList<Attempt>();
  /** The flows that its running attempts wait on, each with the number of deliveries waited on. */
  readonly waitsOn = new Map<Runner, number>();
  /** The pulse classes that it has been seen to send. */
  readonly sends = new Set<PulseType>();
  handled = 0;
  retried = 0;
  deadLettered = 0;

  readonly #invoker: Invoker;
  readonly #onEnd: AttemptListener<never>;

  constructor(
    readonly bus: Bus,
    readonly plan: FlowPlan,
    invoker: Invoker,
    onEnd: AttemptListener<J>,
  ) {
    this.name = plan.name;
    this.#invoker = invoker;
    this.#onEnd = onEnd;
  }

  /** Begins an attempt. A synchronous flow has ended by the time this returns. */
  start(job: J): void {
    const attempt = (job.attempt = new Attempt(this, job, ++job.attempts));
    if (job.members) for (const member of job.members) shareAttempt(member, attempt);
    this.running.add(attempt);
    if (job.context) job.context.runInAsyncScope(this.#run, this, attempt);
    else if (job.envelope.echo) this.#runEcho(attempt);
    else this.#run(attempt);
  }

  /** The pause before the next attempt at `job`, or `undefined` if `error` is final. */
  planRetry(job: J, error: unknown): number | undefined {
    const { retry } = this.plan;
    if (!retry || !shouldRetry(retry, job.attempts, error)) return undefined;
    const delayMs = backoffMs(retry, job.attempts);
    this.retried += job.members?.length ?? 1;
    stating(job.envelope.echo, () => this.bus.monitor.retrying(this, job, error, delayMs));
    return delayMs;
  }

  /** Ends and aborts the running attempts, and gives their jobs instead of telling the listener. */
  interrupt(reason: unknown): J[] {
    const attempts = [...this.running];
    for (const attempt of attempts) this.#close(attempt, true, reason);
    for (const attempt of attempts) attempt.abort(reason);
    return attempts.map((attempt) => attempt.job as J);
  }

  /** With no async context, only what an attempt does before its first await is known to be its own. */
  #runEcho(attempt: Attempt): void {
    stating(true, () => this.#run(attempt));
  }

  /** Stops the timeout of `attempt`, if it has one, and gives the function that starts it afresh. */
  holdTimeout(attempt: Attempt): (() => void) | undefined {
    if (!attempt.timer) return undefined;
    clearTimeout(attempt.timer);
    return () => this.#startTimeout(attempt);
  }

  #run(attempt: Attempt): void {
    const { envelope, members, context } = attempt.job;
    if (context) enterAttempt(attempt);
    this.#startTimeout(attempt);
    const input = members ? members.map((member) => member.envelope.pulse) : envelope.pulse;
    let result: unknown;
    try {
      result = this.bus.monitor.invoke(this.#invoker, input, attempt);
      if (isThenable(result)) {
        Promise.resolve(result).then(
          (value) => this.#end(attempt, false, value),
          (error) => this.#end(attempt, true, error),
        );
        return;
      }
    } catch (error) {
      return this.#end(attempt, true, error);
    }
    this.#end(attempt, false, result);
  }

  #startTimeout(attempt: Attempt): void {
    const { timeoutMs } = this.plan;
    if (timeoutMs === undefined || attempt.ended) return;
    clearTimeout(attempt.timer);
    attempt.timer = setTimeout(() => this.#timeOut(attempt), timeoutMs);
  }

  #timeOut(attempt: Attempt): void {
    const error = new PulseBusError(
      'FLOW_TIMEOUT',
      `Flow ${this.name} did not finish within its timeoutMs of ${this.plan.timeoutMs}.`,
    );
    this.#close(attempt, true, error);
    attempt.abort(error);
    this.#onEnd(attempt.job as never, true, error);
  }

  #end(attempt: Attempt, failed: boolean, result: unknown): void {
    // One that timed out or was interrupted has been accounted for.
    if (attempt.ended) return;
    this.#close(attempt, failed, result);
    this.#onEnd(attempt.job as never, failed, result);
  }

  #close(attempt: Attempt, failed: boolean, result: unknown): void {
    attempt.ended = true;
    this.running.remove(attempt);
    if (attempt.timer) clearTimeout(attempt.timer);
    if (attempt.waits) for (const wait of attempt.waits) wait.disown();
    this.bus.monitor.attemptEnded(attempt, failed, result);
  }
}

function shareAttempt(member: Job, attempt: Attempt): void {
  member.attempt = attempt;
  member.attempts = attempt.attempt;
}
