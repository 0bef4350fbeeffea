import type { DurableFlow } from '../../../bus/contracts/transport';
import { invalidOption } from '../../../core/options';
import { queuesOf, storedName } from './names';
import type { SessionParts } from './parts';

type SubscriptionParts = Pick<SessionParts, 'database' | 'sql'>;

/** Makes the stored subscriptions of `flows` those that they have in this process. */
export async function subscribe(
  { database }: SubscriptionParts,
  flows: readonly DurableFlow[],
): Promise<void> {
  const table = `${database.schema}.pulsebus_subscription`;
  const rows = flows.flatMap(({ name, subscribesTo, plan: { keyField } }) =>
    subscribesTo.map((type) => ({
      type: storedName(type),
      flow: storedName(name),
      key_field: keyField && storedName(keyField),
    })),
  );
  await database.request('store the subscriptions', (query) =>
    query(
      `WITH wanted AS (SELECT * FROM jsonb_populate_recordset(NULL::${table}, $1::jsonb)),
       dropped AS (
         DELETE FROM ${table}
         WHERE flow = ANY ($2::text[]) AND (type, flow) NOT IN (SELECT type, flow FROM wanted)
       )
       INSERT INTO ${table} SELECT * FROM wanted ORDER BY type, flow
       ON CONFLICT (type, flow) DO UPDATE SET key_field = excluded.key_field`,
      [JSON.stringify(rows), flows.map(({ name }) => storedName(name))],
    ),
  );
}

/**
 * Removes a flow's subscriptions, and with `discard` its jobs. Its queues stay, since a sender's
 * open transaction may hold a job for them, and would fail at its commit.
 */
export async function retire(
  { database, sql }: SubscriptionParts,
  flow: string,
  discard: boolean,
): Promise<void> {
  const queues = queuesOf(flow);
  await database.request(`retire flow ${flow}`, async (query) => {
    const [backlog] = discard ? [] : await query<{ count: number }>(sql.countBacklog, [queues]);
    if (backlog?.count) {
      const problem = `flow ${flow} has a backlog of ${backlog.count}. Let it finish, or pass { discard: true }.`;
      throw invalidOption('retire', problem);
    }
    await query(`DELETE FROM ${database.schema}.pulsebus_subscription WHERE flow = $1`, [
      queues[0],
    ]);
    if (discard) await query(sql.discard, [queues]);
  });
}
