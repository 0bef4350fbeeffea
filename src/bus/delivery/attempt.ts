import type { AsyncResource } from 'node:async_hooks';
import type { Logger } from 'pino';
import type { FlowContext, SendOptions } from '../../pulse/flow-context';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { markLogger } from '../echo';
import type { Envelope } from './envelope';
import type { Runner } from '../execution/flow-runner';
import type { Slot } from '../execution/slot';
import type { Wait } from './waits';

/** What a flow is attempted with: a delivery, a batch of them, or a job from a transport. */
export interface Job {
  readonly envelope: Envelope;
  readonly members: readonly Job[] | undefined;
  /** The async context that it runs in. */
  readonly context: AsyncResource | undefined;
  /** Its latest attempt, until it has been accounted for. */
  attempt: Attempt | undefined;
}

/** One run of a flow. It is the flow's context, and makes nothing until something asks for it. */
export class Attempt implements FlowContext {
  /** What it waits on the bus for. */
  waits: Set<Wait> | undefined = undefined;

  readonly #runner: Runner;
  readonly #job: Job;
  #slot: Slot | undefined;
  #controller: AbortController | undefined;
  #logger: Logger | undefined;

  constructor(
    runner: Runner,
    job: Job,
    slot: Slot,
    readonly attempt: number,
  ) {
    this.#runner = runner;
    this.#job = job;
    this.#slot = slot;
  }

  // Accessors, so that logging a context does not print the whole bus.
  get runner(): Runner {
    return this.#runner;
  }

  get job(): Job {
    return this.#job;
  }

  /** Where it runs, until it ends. */
  get slot(): Slot | undefined {
    return this.#slot;
  }

  get ended(): boolean {
    return this.#slot === undefined;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get correlationId(): string {
    return this.#job.envelope.correlationId;
  }

  get causationId(): string | undefined {
    return this.#job.envelope.causationId;
  }

  get logger(): Logger {
    return (this.#logger ??= markLogger(
      this.#runner.bus.logger.child(this.describe()),
      this.#job.envelope.ties.echo,
    ));
  }

  /** Bound, so that it can be destructured. */
  get send(): (pulse: Pulse, options?: SendOptions) => Promise<void> {
    return (pulse, options) => this.#runner.bus.intake.send(pulse, options, this);
  }

  /** The fields that identify it in a log line. */
  describe(): Record<string, unknown> {
    const { envelope, members } = this.#job;
    const what = members
      ? { batchSize: members.length }
      : { pulseType: nameOf(typeOf(envelope.pulse)), pulseId: envelope.pulse.pulseId };
    return { flow: this.#runner.name, ...what, correlationId: envelope.correlationId };
  }

  end(): void {
    this.#slot = undefined;
  }

  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }
}
