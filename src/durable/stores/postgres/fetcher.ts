import { noop } from '../../../core/promises';
import { readPulse } from '../../format/stored-pulse';
import { driverErrorOf } from './errors';
import type { FlowQueue } from './flow-queue';
import { inQueueOrder, textOf, type Job } from './job';
import { isKey, NO_KEY, storedKey } from './names';
import type { SessionParts } from './parts';

const MOVES_AT_ONCE = 200;
const MIN_KEYED_CLAIM = 32;
const SLOW_FETCH_MS = 20;
const LONG_BACKLOG = 2000;
const ANALYZE_EVERY_MS = 60_000;
const UNIQUE_VIOLATION = '23505';

/** Claims one flow's jobs. */
export class Fetcher {
  /** How long the last fetch took. */
  fetchMs = 0;
  /** Whether there may be jobs that no fetch has seen. */
  isDue = true;
  /** Whether jobs may wait in the flow's other queue. */
  hasStrays = true;
  #lastCount = 0;
  #analyzedAt = -Infinity;

  constructor(
    private readonly parts: Pick<SessionParts, 'boss' | 'database' | 'sql' | 'pulses'>,
    private readonly queue: FlowQueue,
  ) {}

  async fetch(room: number): Promise<Job[]> {
    if (this.hasStrays) await this.#adoptStrays();
    // A keyed claim costs by what it asks for, and a flow with few keys never gets many.
    const limit = this.queue.isKeyed ? Math.min(room, 2 * this.#lastCount + MIN_KEYED_CLAIM) : room;
    const startedAt = performance.now();
    this.isDue = false;
    const jobs = await this.#claim(limit).catch((error) => {
      this.isDue = true;
      // Another process has just begun a job of one of the keys.
      if (driverErrorOf(error).code === UNIQUE_VIOLATION) return [];
      throw error;
    });
    this.fetchMs = performance.now() - startedAt;
    this.#lastCount = jobs.length;
    if (this.fetchMs > SLOW_FETCH_MS + jobs.length / 10) this.#analyze();
    this.isDue ||= jobs.length === limit;
    return jobs.sort(inQueueOrder);
  }

  #claim(batchSize: number): Promise<Job[]> {
    const { boss, database, sql } = this.parts;
    const { name, isKeyed } = this.queue;
    if (isKeyed) return database.query<Job>(sql.fetchKeyed, [name, batchSize]);
    return boss.fetch(name, { batchSize, includeMetadata: true }) as Promise<never[]>;
  }

  /**
   * Statistics from before a burst say that the queue is empty, and `fetch` is then planned to read
   * all of it. Autovacuum would take up to a minute to renew them.
   */
  #analyze(): void {
    const { database, sql } = this.parts;
    const now = performance.now();
    if (this.queue.queued < LONG_BACKLOG || now - this.#analyzedAt < ANALYZE_EVERY_MS) return;
    this.#analyzedAt = now;
    database.query(sql.analyze).catch(noop);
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
