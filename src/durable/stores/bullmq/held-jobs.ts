import { randomUUID } from 'node:crypto';
import { UnrecoverableError, type Job } from 'bullmq';
import type { Redis } from 'ioredis';
import type { DurableFlow } from '../../../bus/contracts/transport';
import { noop } from '../../../core/promises';
import type { StoredFailure } from '../../format/stored-failure';
import type { FlowQueue } from './flow-queue';
import { completeJob, giveJobBack, noteRetry, reclaimJob, TextWorker } from './internals';
import type { Settings } from './options';

/** Switches off a limit of BullMQ's, where the bus decides. */
const NEVER = 2 ** 31 - 1;

export type HeldJob = Job<string>;

/** What is to become of a job. */
export type Fate =
  | { readonly kind: 'handled' | 'interrupted' }
  | { readonly kind: 'retry'; readonly failure: StoredFailure; readonly delayMs: number }
  | { readonly kind: 'dead-letter'; readonly failure: StoredFailure };

export interface HeldJobsListener {
  onError(error: unknown): void;
  /** An attempt ended after its job's lock had run out. */
  onLockLost(): void;
}

/** Takes one flow's jobs from a BullMQ worker, keeps their locks, and records what came of each. */
export class HeldJobs {
  readonly #worker: TextWorker;
  readonly #held = new Set<HeldJob>();
  readonly #id = randomUUID();
  readonly #lockMs: number;
  readonly #isLimited: boolean;
  #tokens = 0;
  #renewal: NodeJS.Timeout | undefined;

  constructor(
    { rateLimit, batch }: DurableFlow['plan'],
    private readonly queue: FlowQueue,
    private readonly client: Redis,
    { prefix, redeliverAfterMs, maxDeadLetters }: Settings,
    private readonly listener: HeldJobsListener,
  ) {
    // BullMQ counts jobs, and a rate limit counts attempts, so it cannot limit batches.
    const limiter = batch ? undefined : rateLimit;
    this.#isLimited = limiter !== undefined;
    this.#lockMs = redeliverAfterMs;
    this.#worker = new TextWorker(queue.name, null, {
      connection: client,
      prefix,
      autorun: false,
      lockDuration: redeliverAfterMs,
      stalledInterval: Math.ceil(redeliverAfterMs / 4),
      maxStalledCount: NEVER,
      drainDelay: 1,
      removeOnComplete: { count: 0 },
      ...(maxDeadLetters !== Infinity && { removeOnFail: { count: maxDeadLetters } }),
      ...(limiter && { limiter: { max: limiter.limit, duration: Math.ceil(limiter.perMs) } }),
    });
    this.#worker.on('error', (error) => listener.onError(error));
  }

  ready(): Promise<unknown> {
    return this.#worker.waitUntilReady();
  }

  /** Begins to renew this process's locks, and to recover the jobs of processes that have died. */
  start(): void {
    if (this.#renewal) return;
    this.#renewal = setInterval(() => this.#renew(), this.#lockMs / 3).unref();
    this.#worker.startStalledCheckTimer().catch((error) => this.listener.onError(error));
  }

  /** With `block`, it waits a while for a job, unless the queue is at its rate limit. */
  async take(block: boolean): Promise<HeldJob | undefined> {
    const token = `${this.#id}:${this.#tokens++}`;
    return this.#hold(await this.#worker.getNextJob(token, { block }), token);
  }

  /** How long the rate limit that all processes share lets no job be taken. */
  limitedForMs(maxMs: number): number {
    return this.#worker.limitedForMs(maxMs);
  }

  /** Never rejects: a job whose fate is not recorded is redelivered. May give the next job. */
  async release(job: HeldJob, fate: Fate, takesNext = false): Promise<HeldJob | undefined> {
    this.#held.delete(job);
    const token = job.token!;
    try {
      let reply: Awaited<ReturnType<typeof completeJob>> = 'complete';
      // Only BullMQ's own way of taking a job counts it against the rate limit.
      if (fate.kind === 'handled' && !this.#isLimited) {
        const args = [job.id!, token, Date.now()];
        if (takesNext) args.push(this.#lockMs);
        reply = await completeJob(this.client, this.queue.key, args);
      }
      if (Array.isArray(reply)) return this.#hold(this.#worker.jobOf(reply), token);
      if (reply === 'complete')
        await this.#record(job, fate).catch((error) => this.#recordLate(job, fate, error));
      return reply !== null && takesNext ? await this.take(false) : undefined;
    } catch (error) {
      this.listener.onError(error);
      return undefined;
    }
  }

  /** Also ends a `take` that is waiting. */
  close(): Promise<void> {
    clearInterval(this.#renewal);
    return this.#worker.close(true);
  }

  #hold(job: HeldJob | undefined, token: string): HeldJob | undefined {
    if (!job) return undefined;
    job.token = token;
    this.#held.add(job);
    this.queue.backlog--;
    if (job.attemptsMade > 0)
      this.#sendAhead(this.client.zrem(`${this.queue.key}retries`, job.id!));
    return job;
  }

  #record(job: HeldJob, fate: Fate): Promise<unknown> {
    const { client, queue } = this;
    const token = job.token!;
    if (fate.kind === 'handled') return job.moveToCompleted(undefined, token, false);
    if (fate.kind !== 'dead-letter') queue.backlog++;
    if (!('failure' in fate)) return giveJobBack(client, queue.key, [job.id!, token]);

    // BullMQ retries after any error but an UnrecoverableError, and stores its message and stack.
    const error = fate.kind === 'retry' ? new Error() : new UnrecoverableError();
    Object.assign(error, { message: fate.failure.reason, stack: fate.failure.stack });
    job.opts.attempts = NEVER;
    job.stacktrace = [];
    if (fate.kind === 'retry') {
      const delay = Math.ceil(fate.delayMs);
      job.opts.backoff = { type: 'fixed', delay };
      this.#sendAhead(noteRetry(client, queue.key, [job.id!, Date.now() + delay]));
    }
    return job.moveToFailed(error, token, false);
  }

  /**
   * A flow that blocks the event loop loses its lock on every run, so a late outcome must count. A
   * success overrides whatever another process has recorded meanwhile, and a failure does not.
   */
  async #recordLate(job: HeldJob, fate: Fate, error: unknown): Promise<void> {
    if (fate.kind === 'interrupted') throw error;
    const attempts = fate.kind === 'handled' ? '' : job.attemptsMade;
    const args = [job.id!, job.data, job.token!, this.#lockMs, attempts];
    if (!(await reclaimJob(this.client, this.queue.key, args))) return;
    await this.#record(job, fate);
    this.listener.onLockLost();
  }

  #renew(): void {
    if (this.client.status !== 'ready') return;
    for (const job of this.#held) job.extendLock(job.token!, this.#lockMs).catch(noop);
  }

  /** Not awaited: the one connection keeps it ahead of the job's next command. */
  #sendAhead(command: Promise<unknown>): void {
    command.catch((error) => this.listener.onError(error));
  }
}
