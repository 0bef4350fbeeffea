import type { DurableFlow, IncomingMessage, Outcome } from '../../../bus/contracts/transport';
import { Waiters } from '../../../core/collections/waiters';
import type { PulseRegistry } from '../../../pulse/wire';
import { boundedConcurrency } from '../../engine/limits';
import { screen } from '../../engine/screening';
import { writeFailure } from '../../format/stored-failure';
import type { Fate, HeldJob, HeldJobs } from './held-jobs';

/** The longest pause between two tries to take a job. */
const MAX_REST_MS = 1000;
/** How often a batch that is not full looks for more, over its `maxWaitMs`. */
const BATCH_POLLS = 20;
const MIN_BATCH_POLL_MS = 5;
const MAX_BATCH_POLL_MS = 250;
const INTERRUPTED: Fate = { kind: 'interrupted' };

/** Decides when one flow takes jobs, and has the bus attempt them. */
export class Consumer {
  /** Why the last try to take a job failed. */
  failure: unknown;
  readonly #concurrency: number;
  /** One for each attempt in hand, which goes on with the next job that its outcome brings. */
  readonly #slots = new Set<Promise<void>>();
  readonly #storingLetters = new Set<Promise<unknown>>();
  readonly #resting = new Waiters();
  #isTaking = false;
  #fetching: Promise<void> | undefined;
  #gathering: Promise<unknown> | undefined;

  constructor(
    private readonly flow: DurableFlow,
    readonly jobs: HeldJobs,
    private readonly pulses: PulseRegistry,
    private readonly maxRedeliveries: number,
    private readonly onError: (error: unknown) => void,
  ) {
    this.#concurrency = boundedConcurrency(flow.plan.concurrency);
  }

  resume(): void {
    this.#isTaking = true;
    this.jobs.start();
    this.#wake();
  }

  pause(): void {
    this.#isTaking = false;
    this.#resting.resolveAll();
  }

  /** Resolves once Redis has the dead letters that it has been told of so far. */
  flush(): Promise<unknown> {
    return Promise.all(this.#storingLetters);
  }

  /** Resolves once every job in hand is recorded or given back. */
  async close(): Promise<void> {
    this.pause();
    await Promise.all([...this.#slots, this.#gathering, this.flush()]);
    await Promise.all([this.jobs.close(), this.#fetching]);
  }

  get #hasRoom(): boolean {
    return this.#isTaking && this.#slots.size < this.#concurrency;
  }

  #wake(): void {
    if (this.#hasRoom) this.#fetching ??= this.#fetch();
  }

  async #fetch(): Promise<void> {
    do {
      const first = await this.#takeFirst();
      if (!first) continue;
      const gathering = this.#gather(first);
      this.#gathering = gathering;
      const jobs = await gathering;
      if (this.#isTaking) this.#openSlot(jobs);
      else await Promise.all(jobs.map((job) => this.jobs.release(job, INTERRUPTED)));
    } while (this.#hasRoom);
    this.#fetching = undefined;
  }

  async #takeFirst(): Promise<HeldJob | undefined> {
    try {
      const job = await this.jobs.take(true);
      this.failure = undefined;
      if (job) return job;
      await this.#rest(this.jobs.limitedForMs(MAX_REST_MS));
    } catch (error) {
      this.onError((this.failure = error));
      await this.#rest(MAX_REST_MS);
    }
    return undefined;
  }

  /** Adds to `first` until the batch is full, or its `maxWaitMs` have passed and no job is ready. */
  async #gather(first: HeldJob): Promise<HeldJob[]> {
    const { batch } = this.flow.plan;
    const jobs = [first];
    // A pulse on its last redelivery runs alone, so that only the one that crashes is a dead letter.
    if (!batch || first.stalledCounter >= Math.max(this.maxRedeliveries, 1)) return jobs;
    const dueAt = performance.now() + batch.maxWaitMs;
    const pollMs = Math.min(
      Math.max(batch.maxWaitMs / BATCH_POLLS, MIN_BATCH_POLL_MS),
      MAX_BATCH_POLL_MS,
    );
    // Each round asks for twice as many, so that few requests find the queue empty.
    for (let step = 1; this.#isTaking && jobs.length < batch.size;) {
      const length = Math.min(step, batch.size - jobs.length);
      const take = (): Promise<HeldJob | void> => this.jobs.take(false).catch(this.onError);
      const taken = await Promise.all(Array.from({ length }, take));
      for (const job of taken) if (job) jobs.push(job);
      step = taken.at(-1) ? step * 2 : 1;
      if (step > 1) continue;
      if (performance.now() >= dueAt) break;
      await this.#rest(Math.min(dueAt - performance.now(), pollMs));
    }
    return jobs;
  }

  #openSlot(jobs: HeldJob[]): void {
    const slot = this.#work(jobs).then(() => {
      this.#slots.delete(slot);
      this.#wake();
    });
    this.#slots.add(slot);
  }

  async #work(jobs: HeldJob[]): Promise<void> {
    if (this.flow.plan.batch) {
      const fates = await this.#attempt(jobs);
      await Promise.all(jobs.map((job, index) => this.#release(job, fates[index]!, false)));
      return;
    }
    for (let job = jobs[0]; job;) {
      // The outcome that brought this job may have been on its way at the pause.
      const fate: Fate = this.#isTaking ? (await this.#attempt([job]))[0]! : INTERRUPTED;
      job = await this.#release(job, fate, this.#isTaking && fate.kind !== 'interrupted');
    }
  }

  async #attempt(jobs: readonly HeldJob[]): Promise<Fate[]> {
    const { flow, pulses, maxRedeliveries } = this;
    const messages: IncomingMessage[] = [];
    const screened = jobs.map(({ data: text, attemptsMade, stalledCounter }) => {
      const taken = { text, attempts: attemptsMade, redeliveries: stalledCounter };
      const result = screen(flow, taken, pulses, maxRedeliveries);
      if (result.incoming) messages.push(result.incoming);
      return result;
    });
    const outcomes = messages.length > 0 ? await flow.attempt(messages) : [];
    let next = 0;
    return screened.map(({ incoming, failure }) =>
      incoming ? fateOf(outcomes[next++]!, incoming) : { kind: 'dead-letter', failure },
    );
  }

  #release(job: HeldJob, fate: Fate, takesNext: boolean): Promise<HeldJob | undefined> {
    const released = this.jobs.release(job, fate, takesNext);
    if (fate.kind !== 'dead-letter') return released;
    this.#storingLetters.add(released);
    return released.finally(() => this.#storingLetters.delete(released));
  }

  /** A pause cuts it short. */
  async #rest(ms: number): Promise<void> {
    if (this.#isTaking && ms > 0) await this.#resting.wait(undefined, { timeoutMs: Math.ceil(ms) });
  }
}

function fateOf(outcome: Outcome, { attempt }: IncomingMessage): Fate {
  return 'error' in outcome
    ? { ...outcome, failure: writeFailure(outcome.error, attempt) }
    : outcome;
}
