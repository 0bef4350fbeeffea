import type { DeadLetterStore, StoredDeadLetter } from '../../../bus/contracts/transport';
import { readFailure } from '../../format/stored-failure';
import { readPulse } from '../../format/stored-pulse';
import { textOf, type Job } from './job';
import { storedName } from './names';
import type { SessionParts } from './parts';

/** The dead letters in PostgreSQL, which are pg-boss's failed jobs. */
export class PostgresDeadLetters implements DeadLetterStore {
  /** @param flush Resolves once the database has the letters that the bus has announced. */
  constructor(
    private readonly parts: Pick<SessionParts, 'database' | 'sql' | 'pulses'>,
    private readonly flush: (flow: string) => Promise<void>,
    private readonly onReplayed: (flow: string, count: number) => void,
  ) {}

  async count(flow: string): Promise<number> {
    const [row] = await this.#read<{ count: number }>(flow, this.parts.sql.countDeadLetters);
    return row!.count;
  }

  async ids(flow: string, limit: number, offset: number): Promise<string[]> {
    const values = [limit === Infinity ? null : limit, offset];
    const rows = await this.#read<{ id: string }>(flow, this.parts.sql.listDeadLetters, values);
    return rows.map(({ id }) => id);
  }

  async read(flow: string, ids: readonly string[]): Promise<StoredDeadLetter[]> {
    const { sql, pulses } = this.parts;
    const jobs = await this.#read<Job & { time: number }>(flow, sql.readDeadLetters, [
      ids.filter(isJobId),
    ]);
    return jobs.map((job) => {
      const { pulse, message } = readPulse(textOf(job), pulses);
      const { reason = JSON.stringify(job.output), stack, attempts = 0 } = job.output ?? {};
      const failure = readFailure({ reason, stack }, attempts);
      const letter = { pulse, flow, reason: 'failed' as const, ...failure };
      return { id: job.id, time: job.time, letter, correlationId: message?.correlationId };
    });
  }

  async replay(flow: string, ids: readonly string[]): Promise<number> {
    const { database, sql } = this.parts;
    const { length } = await database.request('replay dead letters', (query) =>
      query(sql.replay, [storedName(flow), ids.filter(isJobId)]),
    );
    this.onReplayed(flow, length);
    return length;
  }

  async #read<Row>(flow: string, text: string, values: unknown[] = []): Promise<Row[]> {
    const { database } = this.parts;
    const what = `read the dead letters of flow ${flow}`;
    await database.wait(what, this.flush(flow));
    return database.request(what, (query) => query<Row>(text, [storedName(flow), ...values]));
  }
}

/** An id may come from a request to the dashboard. */
function isJobId(id: string): boolean {
  return /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(id);
}
