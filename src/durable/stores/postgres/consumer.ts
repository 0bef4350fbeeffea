import { Deque } from '../../../core/collections/deque';
import { MAX_DELAY_MS } from '../../../core/options';
import { nextTurn, sliceIsSpent } from '../../../core/time-slice';
import { boundedConcurrency } from '../../engine/limits';
import { Attempts } from './attempts';
import { Fetcher } from './fetcher';
import type { FlowQueue } from './flow-queue';
import type { Inbox } from './inbox';
import type { Job } from './job';
import { Outcomes, type Change } from './outcomes';
import type { SessionParts } from './parts';
import { Prefetch } from './prefetch';
import type { Routine } from './routines';

/** Claimed jobs go back to the queue when no attempt could begin for this long. */
const MAX_STALL_MS = 250;
const MAX_UNWRITTEN = 2000;
/** A job that has been redelivered this often may be what kills its process. */
const SUSPECT_REDELIVERIES = 2;

export interface ConsumerParts extends SessionParts {
  readonly inbox: Inbox;
  /** The jobs whose leases this process renews. */
  readonly held: Set<Job>;
  /** Jobs have gone back to a queue, to be due now or later. */
  readonly onReleased: () => void;
}

/** Claims one flow's jobs, and begins them as it has room. */
export class Consumer {
  readonly #buffer = new Deque<{ job: Job; claimedAt: number }>();
  readonly #running = new Set<Promise<void>>();
  readonly #concurrency: number;
  readonly #batchSize: number;
  readonly #fetcher: Fetcher;
  readonly #prefetch: Prefetch;
  readonly #attempts: Attempts;
  readonly #outcomes: Outcomes;
  readonly #fetching: Routine;
  readonly #watching: Routine;
  #isOn = false;
  #progressAt = 0;

  constructor(
    private readonly parts: ConsumerParts,
    private readonly queue: FlowQueue,
  ) {
    const { name, plan } = queue.flow;
    const concurrency = boundedConcurrency(plan.concurrency);
    this.#concurrency = Math.min(concurrency, plan.transactional ? parts.inbox.limit : Infinity);
    this.#batchSize = plan.batch?.size ?? 1;
    this.#fetcher = new Fetcher(parts, queue);
    this.#prefetch = new Prefetch(this.#concurrency * this.#batchSize, queue.flow);
    this.#attempts = new Attempts(parts, queue, parts.inbox, (job, change) => {
      if (change) this.#outcomes.add(job, change);
      else this.#onWritten([job], 'delete');
    });
    this.#outcomes = new Outcomes(parts, queue, (jobs, kind) => this.#onWritten(jobs, kind));
    this.#fetching = parts.routines.add(`fetch the pulses of flow ${name}`, () => this.#fetch());
    this.#watching = parts.routines.add(`run flow ${name}`, () => Promise.resolve(this.#watch()));
  }

  resume(): void {
    this.#isOn = true;
    // The bus may be in the middle of ending an attempt.
    queueMicrotask(() => this.#advance());
  }

  pause(): void {
    this.#isOn = false;
  }

  /** The queue may have jobs that are due. */
  wake(hasStrays = false): void {
    this.#fetcher.isDue = true;
    this.#fetcher.hasStrays ||= hasStrays;
    this.#advance();
  }

  flush(): Promise<void> {
    return this.#outcomes.flush();
  }

  /** Resolves once every claimed job is recorded or given back. */
  async close(): Promise<void> {
    this.pause();
    this.#giveBack();
    await Promise.all([this.#fetching.run(), ...this.#running]);
    await this.flush();
  }

  /** How many jobs to claim now. It waits until that is worth a statement, unless a slot is free. */
  get #room(): number {
    if (!this.#isOn || this.#outcomes.size > MAX_UNWRITTEN) return 0;
    const { rateLimit } = this.queue.flow.plan;
    const free = Math.min(this.#concurrency - this.#running.size, rateLimit?.limit ?? Infinity);
    // A crash counts against every claimed job, so a strict limit leaves none waiting here.
    const mayPrefetch = this.parts.settings.maxRedeliveries >= SUSPECT_REDELIVERIES;
    const ahead = mayPrefetch ? this.#prefetch.size(this.#fetcher.fetchMs) : 0;
    const room = free * this.#batchSize + ahead - this.#buffer.size;
    return room >= ahead / 2 ? room : 0;
  }

  #advance(): void {
    // After a freeze the jobs may be another process's by now, and must not run out of order here.
    const mayBeLost = this.queue.isKeyed && this.#buffer.size > 0 && this.#hasWaitedLong;
    if (mayBeLost) this.#giveBack();
    while (this.#isOn && this.#running.size < this.#concurrency && this.#batchWaitMs === 0) {
      const jobs = this.#take(this.#batchSize);
      const running: Promise<void> = this.#run(jobs).then(() => {
        this.#running.delete(running);
        this.#advance();
      });
      this.#running.add(running);
    }
    if (this.#buffer.size > 0) this.#watching.runIn(this.#watchInMs);
    if (this.#fetcher.isDue && this.#room > 0) this.#fetching.wake();
  }

  /** How long until the buffer has enough for an attempt, if nothing more comes. */
  get #batchWaitMs(): number {
    if (this.#buffer.size >= this.#batchSize) return 0;
    const first = this.#buffer.peek();
    if (!first) return Infinity;
    const { maxWaitMs } = this.queue.flow.plan.batch!;
    return Math.max(first.claimedAt + maxWaitMs - performance.now(), 0);
  }

  get #isStalled(): boolean {
    return !this.#isOn || this.#running.size >= this.#concurrency;
  }

  get #hasWaitedLong(): boolean {
    return performance.now() - this.#progressAt >= MAX_STALL_MS;
  }

  get #watchInMs(): number {
    return Math.min(this.#isStalled ? MAX_DELAY_MS : this.#batchWaitMs, MAX_STALL_MS);
  }

  /** Begins a batch that has waited long enough, and gives back the jobs that cannot begin. */
  #watch(): void {
    if (this.#isStalled && this.#hasWaitedLong) this.#giveBack();
    this.#advance();
  }

  async #fetch(): Promise<void> {
    const room = this.#room;
    if (room === 0 || !this.#fetcher.isDue) return;
    const jobs = await this.#fetcher.fetch(room);
    const claimedAt = performance.now();
    if (this.#buffer.size === 0) this.#progressAt = claimedAt;
    for (const job of jobs) {
      this.parts.held.add(job);
      this.#buffer.push({ job, claimedAt });
    }
    this.queue.queued -= jobs.length;
    this.queue.buffered = this.#buffer.size;
    if (!this.#isOn) this.#giveBack();
    this.#advance();
  }

  async #run(jobs: readonly Job[]): Promise<void> {
    const { inbox } = this.parts;
    const { transactional } = this.queue.flow.plan;
    const startedAt = (this.#progressAt = performance.now());
    if (jobs.some(({ output }) => (output?.redeliveries ?? 0) >= SUSPECT_REDELIVERIES)) {
      // If it kills this process too, the jobs that have not begun should not share the blame.
      this.#giveBack();
      await this.flush();
    }
    if (transactional) await inbox.enter();
    if (this.#isOn) await this.#attempts.run(jobs);
    else this.#release(jobs);
    if (transactional) inbox.leave();
    this.#prefetch.noteAttempt(jobs, performance.now() - startedAt);
    if (sliceIsSpent()) await nextTurn();
  }

  #take(count: number): Job[] {
    const length = Math.min(count, this.#buffer.size);
    const jobs = Array.from({ length }, () => this.#buffer.shift()!.job);
    this.queue.buffered = this.#buffer.size;
    return jobs;
  }

  #giveBack(): void {
    this.#prefetch.reset();
    this.#release(this.#take(Infinity));
  }

  #release(jobs: readonly Job[]): void {
    for (const job of jobs) this.#outcomes.add(job, { kind: 'release', output: job.output });
  }

  #onWritten(jobs: readonly Job[], kind: Change['kind']): void {
    for (const job of jobs) this.parts.held.delete(job);
    if (kind === 'release') {
      this.queue.queued += jobs.length;
      this.parts.onReleased();
    }
    // The end of a keyed job lets the next of its key run.
    this.#fetcher.isDue ||= kind === 'release' || this.queue.isKeyed;
    this.#advance();
  }
}
