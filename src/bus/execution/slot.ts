import { PulseBusError } from '../../core/errors';
import { isThenable } from '../../core/promises';
import type { Pulse } from '../../pulse/pulse';
import { runAttempt } from '../delivery/async-context';
import type { Attempt, Job } from '../delivery/attempt';
import { stating } from '../echo';
import type { Monitor, Tracer } from '../reporting/monitor';
import type { Invoker } from '../contracts/flow-source';
import type { Runner } from './flow-runner';
import type { Wait } from '../delivery/waits';

/**
 * Takes one attempt from its start to its end, and then the next: so the callbacks for a flow's
 * promise are made once, and not for each pulse.
 */
export class Slot {
  attempt: Attempt | undefined = undefined;
  /** Orders the busy slots by when their attempts began. */
  sequence = 0;
  /** The next of the runner's free slots. */
  nextFree: Slot | undefined = undefined;

  readonly #runner: Runner;
  readonly #invoker: Invoker;
  readonly #monitor: Monitor;
  readonly #timeoutMs: number | undefined;
  readonly #onValue = (value: unknown): void => this.#end(false, value);
  readonly #onError = (error: unknown): void => this.#end(true, error);
  #timer: NodeJS.Timeout | undefined;
  #startedAt: number | undefined;

  constructor(runner: Runner, invoker: Invoker) {
    this.#runner = runner;
    this.#invoker = invoker;
    this.#monitor = runner.bus.monitor;
    this.#timeoutMs = runner.plan.timeoutMs;
  }

  /** A synchronous flow has ended by the time this returns. */
  start(attempt: Attempt): void {
    const { context, envelope } = attempt.job;
    this.attempt = attempt;
    if (context !== undefined) runAttempt(context, attempt, runIn, this);
    else if (envelope.ties.echo) this.#runEcho();
    else this.run();
  }

  /** Calls the flow, in the context that `start` has entered. */
  run(): void {
    const attempt = this.attempt!;
    const { tracer } = this.#monitor;
    if (this.#timeoutMs !== undefined) this.#startTimeout();
    this.#startedAt = this.#monitor.clock();
    let result: unknown;
    try {
      result = tracer === undefined ? this.#invoke(attempt) : this.#trace(tracer, attempt);
      if (isThenable(result))
        return void Promise.resolve(result).then(this.#onValue, this.#onError);
    } catch (error) {
      return this.#end(true, error);
    }
    this.#end(false, result);
  }

  /** Ends the attempt before its flow has answered. The slot is never used again, so a late answer finds it empty. */
  cutShort(reason: unknown): Attempt {
    this.#runner.retire(this);
    return this.#close(true, reason);
  }

  /** Stops the attempt's timeout, if it has one, and gives the function that starts it afresh. */
  holdTimeout(): (() => void) | undefined {
    const { attempt } = this;
    if (!this.#timer) return undefined;
    clearTimeout(this.#timer);
    return () => {
      if (this.attempt === attempt) this.#startTimeout();
    };
  }

  /** With no async context, only what an attempt does before its first await is known to be its own. */
  #runEcho(): void {
    stating(true, () => this.run());
  }

  #trace(tracer: Tracer, attempt: Attempt): unknown {
    return tracer.aroundAttempt(attempt, () => this.#invoke(attempt));
  }

  #invoke(attempt: Attempt): unknown {
    const { envelope, members } = attempt.job;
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
      `Flow ${this.#runner.name} did not finish within its timeoutMs of ${this.#timeoutMs}.`,
    );
    const attempt = this.cutShort(error);
    attempt.abort(error);
    this.#runner.listener.onAttemptEnd(attempt.job, true, error);
  }

  #end(failed: boolean, result: unknown): void {
    // One that was cut short has been accounted for.
    if (this.attempt === undefined) return;
    this.#runner.free(this);
    this.#runner.listener.onAttemptEnd(this.#close(failed, result).job, failed, result);
  }

  #close(failed: boolean, result: unknown): Attempt {
    const attempt = this.attempt!;
    this.attempt = undefined;
    attempt.end();
    if (this.#timer !== undefined) this.#stopTimeout();
    if (attempt.waits !== undefined) disownAll(attempt.waits);
    this.#monitor.attemptEnded(attempt, failed, result, this.#startedAt);
    return attempt;
  }
}

function runIn(slot: Slot): void {
  slot.run();
}

function pulseOf(job: Job): Pulse {
  return job.envelope.pulse;
}

function disownAll(waits: Iterable<Wait>): void {
  for (const wait of waits) wait.disown();
}
