import type { FlowQueue } from './flow-queue';
import type { Job, JobOutput } from './job';
import type { SessionParts } from './parts';
import type { Routine } from './routines';

/** What is to be written of a claimed job. */
export type Change =
  | { readonly kind: 'delete' }
  /** Without a delay, the job keeps its place. */
  | { readonly kind: 'release'; readonly output: JobOutput | null; readonly delayMs?: number }
  | { readonly kind: 'dead-letter'; readonly output: JobOutput };

interface Entry {
  readonly job: Job;
  readonly change: Change;
}

/** Writes what came of one flow's jobs, in groups, and goes on trying through an outage. */
export class Outcomes {
  readonly #pending: Record<Change['kind'], Entry[]> = {
    delete: [],
    release: [],
    'dead-letter': [],
  };
  readonly #routine: Routine;

  constructor(
    private readonly parts: SessionParts,
    private readonly queue: FlowQueue,
    private readonly onWritten: (jobs: readonly Job[], kind: Change['kind']) => void,
  ) {
    const what = `record the outcomes of flow ${queue.flow.name}`;
    this.#routine = parts.routines.add(what, () => this.#writeAll());
  }

  get size(): number {
    const pending = this.#pending;
    return pending.delete.length + pending.release.length + pending['dead-letter'].length;
  }

  add(job: Job, change: Change): void {
    this.#pending[change.kind].push({ job, change });
    this.#routine.wake();
  }

  /** Resolves once the database has those added so far. */
  flush(): Promise<void> {
    return this.#routine.run();
  }

  async #writeAll(): Promise<void> {
    for (const kind of ['delete', 'release', 'dead-letter'] as const) {
      const entries = this.#pending[kind].slice();
      if (entries.length === 0) continue;
      const jobs = entries.map(({ job }) => job);
      await (kind === 'delete' ? this.#delete(jobs) : this.#update(kind, entries));
      this.#pending[kind].splice(0, entries.length);
      this.onWritten(jobs, kind);
    }
  }

  async #delete(jobs: Job[]): Promise<void> {
    const { boss, logger } = this.parts;
    const response = await boss.deleteJob(this.queue.name, jobs);
    const count = jobs.length - (response as { affected: number }).affected;
    if (count === 0) return;
    // A success counts though the job has been taken back, or a slow flow would run for ever.
    await boss.deleteJob(
      this.queue.name,
      jobs.map(({ id }) => id),
    );
    const { name: flow } = this.queue.flow;
    logger.warn({ flow, count }, 'Pulses were handled after their lease, and may have run twice');
  }

  async #update(kind: Change['kind'], entries: readonly Entry[]): Promise<void> {
    const { database, sql, settings } = this.parts;
    const { name, plain, flow } = this.queue;
    const rows = entries.map(({ job: { id, retryCount }, change }) => ({
      id,
      retryCount,
      ...change,
    }));
    const values = [name, JSON.stringify(rows), rows.map(({ id }) => id), !flow.plan.transactional];
    if (kind === 'release') return void (await database.query(sql.release, values));
    await database.query(sql.deadLetter, [...values, plain]);
    if (settings.maxDeadLetters < Infinity)
      await database.query(sql.trimDeadLetters, [plain, settings.maxDeadLetters]);
  }
}
