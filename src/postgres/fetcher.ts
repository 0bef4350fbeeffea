import { readPulse } from '../transport/stored-pulse';
import { driverErrorOf } from './errors';
import type { FlowQueue } from './flow-queue';
import { inQueueOrder, textOf, type Job } from './job';
import { isKey, NO_KEY, storedKey } from './names';
import type { SessionParts } from './parts';

/** A keyed scan that takes longer than this is rationed. */
const SLOW_SCAN_MS = 8;
const SCAN_REST_FACTOR = 5;
const MAX_SCAN_REST_MS = 1000;
const MOVES_AT_ONCE = 200;
const UNIQUE_VIOLATION = '23505';

/**
 * Claims one flow's jobs. pg-boss's `fetch`, called a scan here, reads a keyed queue's whole backlog.
 * With many keys one scan brings many jobs. With few, it is followed by claims for just those keys.
 */
export class Fetcher {
  /** How long the last scan took. */
  scanMs = 0;
  /** Whether jobs wait in the flow's other queue. */
  hasStrays = true;
  /** Whether there may be jobs that no scan has seen. */
  #isDue = true;
  /** Until then, by `performance.now()`, freed keys are followed and no scan is made. */
  #restUntil = 0;
  #freedKeys: string[] = [];

  constructor(
    private readonly parts: Pick<SessionParts, 'boss' | 'database' | 'sql' | 'pulses'>,
    private readonly queue: FlowQueue,
  ) {}

  /** How long until `fetch` may bring a job. */
  get waitMs(): number {
    if (this.#freedKeys.length > 0 || this.hasStrays) return 0;
    return this.#isDue ? Math.max(this.#restUntil - performance.now(), 0) : Infinity;
  }

  noteDue(): void {
    this.#isDue = true;
  }

  /** Jobs of this process have ended, so the next of their keys may run. */
  noteEnded(jobs: readonly Job[]): void {
    if (!this.queue.isKeyed) return;
    this.#isDue = true;
    if (this.#restUntil > 0) for (const job of jobs) this.#freedKeys.push(job.singletonKey!);
  }

  async fetch(limit: number): Promise<Job[]> {
    if (this.hasStrays) await this.#adoptStrays();
    if (performance.now() >= this.#restUntil) return this.#scan(limit);
    const keys = this.#freedKeys.splice(0, limit);
    if (keys.length === 0) return [];
    const { database, sql } = this.parts;
    return database.query<Job>(sql.fetchKeys, [this.queue.name, keys]).catch((error) => {
      // Another process has taken one of the keys. The next scan finds the others.
      if (driverErrorOf(error).code === UNIQUE_VIOLATION) return [];
      throw error;
    });
  }

  async #scan(batchSize: number): Promise<Job[]> {
    const { name, isKeyed } = this.queue;
    this.#isDue = false;
    this.#freedKeys = [];
    const startedAt = performance.now();
    let jobs: Job[];
    try {
      const options = { batchSize, includeMetadata: true } as const;
      jobs = (await this.parts.boss.fetch(name, options)) as unknown as Job[];
    } catch (error) {
      this.#isDue = true;
      throw error;
    }
    const now = performance.now();
    this.scanMs = now - startedAt;
    const isFull = jobs.length === batchSize;
    const mustRest = isKeyed && !isFull && this.scanMs > SLOW_SCAN_MS;
    const restMs = Math.min(SCAN_REST_FACTOR * this.scanMs, MAX_SCAN_REST_MS);
    this.#restUntil = mustRest ? now + restMs : 0;
    if (isFull) this.#isDue = true;
    return jobs.sort(inQueueOrder);
  }

  /** Takes over what was sent before the flow gained or lost its `key`, ahead of any fetch. */
  async #adoptStrays(): Promise<void> {
    const { database, sql } = this.parts;
    const { name, other, isKeyed } = this.queue;
    for (;;) {
      const jobs = await database.query<Job>(sql.readWaiting, [other, MOVES_AT_ONCE]);
      if (jobs.length === 0) break;
      const rows = jobs.map((job) => ({ id: job.id, key: isKeyed ? this.#keyOf(job) : null }));
      await database.query(sql.move, [other, JSON.stringify(rows), rows.map(({ id }) => id), name]);
      this.#isDue = true;
    }
    this.hasStrays = false;
  }

  #keyOf(job: Job): string {
    try {
      const key = this.queue.flow.plan.key!(readPulse(textOf(job), this.parts.pulses).pulse);
      return isKey(key) ? storedKey(key) : NO_KEY;
    } catch {
      return NO_KEY;
    }
  }
}
