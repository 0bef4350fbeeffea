import { pollWhile } from '../../engine/limits';
import type { FlowQueue } from './flow-queue';
import type { SessionParts } from './parts';
import type { Routine } from './routines';

const POLL_MS = 500;
const SOON_MS = 10;
const COUNT_MS = 1000;
/** Counting reads every waiting job, so a long backlog is counted less often. */
const COUNT_REST_FACTOR = 20;

interface Sighting {
  readonly queue: string;
  /** Until the first waiting job is due, which is negative if it already is. */
  readonly firstInMs: number | null;
  /** Until the first job that is not yet due will be. */
  readonly nextInMs: number | null;
  readonly isBusy: boolean;
}

/** Polls the queues of one bus: for jobs that are due, and for how many wait. */
export class Backlog {
  readonly looking: Routine;
  readonly counting: Routine;
  readonly #names: string[];

  constructor(
    private readonly parts: Pick<SessionParts, 'database' | 'sql' | 'routines'>,
    private readonly queues: readonly FlowQueue[],
    private readonly onDue: (queue: FlowQueue, hasStrays: boolean) => void,
  ) {
    this.#names = queues.flatMap(({ name, other }) => [name, other]);
    this.looking = parts.routines.add('look for durable pulses', () => this.#look());
    this.counting = parts.routines.add('count the durable pulses', () => this.#count());
  }

  /** For a job that will be due later. Many such calls share one look. */
  lookSoon(): void {
    this.looking.runIn(SOON_MS);
  }

  /** Resolves once no process has a pulse of these flows waiting, running or retrying. */
  async idle(): Promise<void> {
    const { database, sql } = this.parts;
    if (this.queues.length === 0) return;
    await pollWhile(async () => {
      const rows = await database.request('look for durable pulses', (query) =>
        query<Sighting>(sql.look, [this.#names]),
      );
      return rows.some(({ isBusy }) => isBusy);
    });
    for (const queue of this.queues) queue.queued = 0;
  }

  async #look(): Promise<number | void> {
    const { database, sql } = this.parts;
    if (this.queues.length === 0) return;
    const rows = await database.query<Sighting>(sql.look, [this.#names]);
    const firstInMs = new Map(rows.map((row) => [row.queue, row.firstInMs ?? Infinity]));
    for (const queue of this.queues) {
      const [own, other] = [firstInMs.get(queue.name)!, firstInMs.get(queue.other)!];
      queue.oldestDueAt = performance.now() + Math.min(own, other);
      if (own <= 0 || other < Infinity) this.onDue(queue, other < Infinity);
    }
    return rows.reduce((least, { nextInMs }) => Math.min(least, nextInMs ?? Infinity), POLL_MS);
  }

  async #count(): Promise<number | void> {
    const { database, sql } = this.parts;
    if (this.queues.length === 0) return;
    const startedAt = performance.now();
    const rows = await database.query<{ queue: string; count: number }>(sql.countQueued, [
      this.#names,
    ]);
    const counts = new Map(rows.map(({ queue, count }) => [queue, count]));
    for (const queue of this.queues)
      queue.queued = (counts.get(queue.name) ?? 0) + (counts.get(queue.other) ?? 0);
    return Math.max(COUNT_MS, COUNT_REST_FACTOR * (performance.now() - startedAt));
  }
}
