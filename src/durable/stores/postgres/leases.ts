import { randomUUID } from 'node:crypto';
import type { Query } from './database';
import type { FlowQueue } from './flow-queue';
import { claimOf, type Job } from './job';
import type { SessionParts } from './parts';

/** Keeps this process's hold on the jobs that it has claimed, and ends that of silent processes. */
export class Leases {
  readonly held = new Set<Job>();
  readonly #holder = randomUUID();
  readonly #queues: string[];
  readonly #transactional: string[];

  constructor(
    private readonly parts: Pick<SessionParts, 'database' | 'settings' | 'sql' | 'logger'>,
    queues: readonly FlowQueue[],
  ) {
    this.#queues = queues.flatMap(({ name, other }) => [name, other]);
    this.#transactional = queues.flatMap(({ flow, name }) => (flow.plan.transactional ? name : []));
  }

  /** A claim needs no renewal for its first `redeliverAfterMs`, so one row serves a process. */
  async renew(query: Query): Promise<void> {
    const { database, settings } = this.parts;
    if (this.held.size === 0) return void (await query('SELECT 1'));
    await query(
      `INSERT INTO ${database.schema}.pulsebus_lease VALUES ($1, $2, now() + $3 * interval '1 ms')
       ON CONFLICT (holder) DO UPDATE SET claims = excluded.claims, expires_on = excluded.expires_on`,
      [this.#holder, [...this.held].map(claimOf), settings.redeliverAfterMs],
    );
  }

  /** Gives whether any job has gone back to its queue. */
  async redeliver(query: Query): Promise<boolean> {
    const { settings, sql, logger } = this.parts;
    if (this.#queues.length === 0) return false;
    // After a freeze, this process may have handled one of them and not yet have written that.
    const inHand = [...this.held].map(({ id }) => id);
    const { length: count } = await query(sql.redeliver, [
      this.#queues,
      settings.redeliverAfterMs,
      inHand,
    ]);
    if (count > 0) logger.warn({ count }, 'Pulses that a silent process held are queued again');
    if (this.#transactional.length > 0) {
      const values = [this.#transactional, settings.redeliverAfterMs];
      const { length: ended } = await query(sql.endLapsedAttempts, values);
      if (ended > 0) logger.warn({ count: ended }, 'Transactions of a silent process were ended');
    }
    return count > 0;
  }
}
