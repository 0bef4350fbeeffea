import type { Pulse } from '../../pulse/pulse';
import type { Job } from '../delivery/attempt';
import type { Bus } from '../bus';
import type { DeadLetter } from '../contracts/dead-letter';
import { ECHO_HEADER } from '../echo';
import { Envelope } from '../delivery/envelope';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import type { AttemptOutcome, DurableFlow, TransportMessage } from '../contracts/transport';
import { Runner } from '../execution/flow-runner';

interface DurableJob extends Job {
  readonly settle: (outcome: AttemptOutcome) => void;
}

/** A flow whose queue is the transport's: this only runs the attempts that the transport asks for. */
export class DurableLane implements DurableFlow {
  readonly runner: Runner<DurableJob>;
  readonly name: string;
  readonly concurrency: number;
  readonly listLimit: number;
  paused = false;

  constructor(
    private readonly bus: Bus,
    readonly plan: FlowPlan,
    invoker: Invoker,
  ) {
    ({ name: this.name, concurrency: this.concurrency } = plan);
    this.listLimit = bus.settings.deadLetterCapacity;
    this.runner = new Runner<DurableJob>(bus, plan, invoker, this);
  }

  get queued(): number {
    return this.bus.session?.queued(this.name) ?? 0;
  }

  get running(): number {
    return this.runner.busy;
  }

  handles(pulse: Pulse): boolean {
    return this.bus.router!.routeOf(pulse).durable.includes(this);
  }

  attempt(
    { pulse, priority, correlationId, causationId, headers }: TransportMessage,
    attempt: number,
  ): Promise<AttemptOutcome> {
    if (this.bus.closed) return Promise.resolve({ kind: 'interrupted' });
    const envelope = new Envelope(pulse, priority).tie({
      correlation: correlationId,
      cause: causationId,
      trace: headers && { headers },
      echo: headers?.[ECHO_HEADER] !== undefined,
    });
    const context = this.bus.contextOfStart();
    this.bus.activity.begin();
    return new Promise((settle) => {
      const job = { envelope, context, settle, attempt: undefined, members: undefined };
      this.runner.start(job, attempt);
    });
  }

  onAttemptEnd(job: DurableJob, failed: boolean, result: unknown): void {
    this.#finish(job, failed ? this.#failure(job, result) : this.#success());
  }

  reportDeadLetter(letter: DeadLetter): void {
    this.bus.ledger.report(letter, this);
  }

  /** The transport still has the running pulses, so they are no dead letters. */
  shutDown(error: unknown): void {
    for (const job of this.runner.interrupt(error)) this.#finish(job, { kind: 'interrupted' });
  }

  #success(): AttemptOutcome {
    this.runner.handled++;
    return { kind: 'handled' };
  }

  #failure(job: DurableJob, error: unknown): AttemptOutcome {
    const delayMs = this.runner.planRetry(job, error);
    if (delayMs !== undefined) return { kind: 'retry', error, delayMs };
    const { envelope } = job;
    const attempts = job.attempt!.attempt;
    this.bus.ledger.report(
      { pulse: envelope.pulse, flow: this.name, reason: 'failed', error, attempts },
      this,
      envelope,
    );
    return { kind: 'dead-letter', error };
  }

  #finish(job: DurableJob, outcome: AttemptOutcome): void {
    job.settle(outcome);
    this.bus.activity.end();
  }
}
