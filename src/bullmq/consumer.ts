import { UnrecoverableError, WaitingError, Worker, type Job } from 'bullmq';
import type { Redis } from 'ioredis';
import type { PulseRegistry } from '../pulse/wire';
import type { FlowQueue } from './flow-queue';
import type { Settings } from './options';
import { writeFailure, type StoredFailure } from '../transport/stored-failure';
import { screen } from '../transport/screening';
import { textJobs } from './text-job';

/** What `concurrency: Infinity` means here: a process must not take a whole backlog into memory. */
const UNLIMITED_CONCURRENCY = 1000;
/** Switches off a limit of BullMQ's, where the bus or this class decides. */
const NEVER = 2 ** 31 - 1;

/** Takes one flow's jobs, has the bus attempt them, and tells BullMQ what came of each. */
export class Consumer extends Worker<string> {
  readonly #queue: FlowQueue;
  readonly #client: Redis;
  readonly #pulses: PulseRegistry;
  readonly #maxRedeliveries: number;

  constructor(queue: FlowQueue, client: Redis, pulses: PulseRegistry, settings: Settings) {
    const { concurrency } = queue.flow.plan;
    const { prefix, redeliverAfterMs, maxDeadLetters } = settings;
    super(queue.name, (job) => this.#process(job), {
      connection: client,
      prefix,
      autorun: false,
      concurrency: concurrency === Infinity ? UNLIMITED_CONCURRENCY : concurrency,
      lockDuration: redeliverAfterMs,
      stalledInterval: Math.ceil(redeliverAfterMs / 4),
      maxStalledCount: NEVER,
      drainDelay: 1,
      runRetryDelay: 1000,
      removeOnComplete: { count: 0 },
      removeOnFail: maxDeadLetters === Infinity ? undefined : { count: maxDeadLetters },
    });
    this.#queue = queue;
    this.#client = client;
    this.#pulses = pulses;
    this.#maxRedeliveries = settings.maxRedeliveries;
  }

  protected override get Job(): typeof Job {
    return textJobs;
  }

  /** `resume` calls this without a catch, and not at all in the moment that a paused loop winds down. */
  override async run(): Promise<void> {
    do await super.run().catch((error: Error) => this.emit('error', error));
    while (!this.isPaused() && !this.closing && !this.isRunning());
  }

  /** BullMQ completes the job if this returns, and otherwise goes by the class of the error. */
  async #process(job: Job<string>): Promise<void> {
    const { flow, retriesKey } = this.#queue;
    // So any error but an UnrecoverableError is a retry, a failure to record the outcome included.
    job.opts.attempts = NEVER;
    job.stacktrace = [];
    // A fetch that was under way at the pause still brings its job.
    if (this.isPaused()) return this.#giveBack(job);
    this.#queue.backlog--;
    if (job.attemptsMade > 0) this.#note(this.#client.zrem(retriesKey, job.id!));

    const taken = { text: job.data, attempts: job.attemptsMade, redeliveries: job.stalledCounter };
    const { incoming, failure } = screen(flow, taken, this.#pulses, this.#maxRedeliveries);
    if (failure) throw carrying(new UnrecoverableError(), failure);

    const { attempt } = incoming;
    const outcome = (await flow.attempt([incoming]))[0]!;
    if (outcome.kind === 'handled') return;
    if (outcome.kind === 'interrupted') return this.#giveBack(job);
    if (outcome.kind === 'dead-letter')
      throw carrying(new UnrecoverableError(), writeFailure(outcome.error, attempt));
    job.opts.backoff = { type: 'fixed', delay: outcome.delayMs };
    this.#queue.backlog++;
    this.#note(this.#client.zadd(retriesKey, Date.now() + outcome.delayMs, job.id!));
    throw carrying(new Error(), writeFailure(outcome.error, attempt));
  }

  /** Puts the job back at the head of its priority, and counts no attempt. */
  async #giveBack(job: Job): Promise<never> {
    await job.moveToWait(job.token);
    // BullMQ wakes no waiting worker for a job that goes back with a priority.
    await this.#client.zadd(this.keys.marker!, 0, '0');
    throw new WaitingError();
  }

  /** Not awaited: the one connection keeps it ahead of the job's next command. */
  #note(command: Promise<unknown>): void {
    command.catch((error: Error) => this.emit('error', error));
  }
}

function carrying(error: Error, { reason, stack }: StoredFailure): Error {
  return Object.assign(error, { message: reason, stack });
}
