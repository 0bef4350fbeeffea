import type { Database } from './database';

export const CLEAN_UP_MS = 60_000;
const ROWS_AT_ONCE = 10_000;

/** Deletes the rows that have had their time. Gives the time until it should run again. */
export async function cleanUp({
  schema,
  query,
}: Pick<Database, 'schema' | 'query'>): Promise<number> {
  const some = (table: string, condition: string): string =>
    `ctid = ANY (ARRAY(
       SELECT ctid FROM ${schema}.${table} WHERE ${condition} LIMIT ${ROWS_AT_ONCE} FOR UPDATE SKIP LOCKED
     ))`;
  const expired = (table: string, margin = '0'): string =>
    `DELETE FROM ${schema}.${table} WHERE ${some(table, `expires_on < now() - interval '${margin}'`)}`;
  // A marker that stays is a dead sender's. Its day counts from when its commit is first seen.
  const [sent] = await query<{ count: number }>(
    `WITH leases AS (${expired('pulsebus_lease', '1 day')}),
       markers AS (${expired('pulsebus_marker')}),
       seen AS (
         UPDATE ${schema}.pulsebus_marker SET expires_on = now() + interval '1 day'
         WHERE ${some('pulsebus_marker', 'expires_on IS NULL')}
       ),
       sent AS (${expired('pulsebus_sent')} RETURNING id)
     SELECT count(*)::int AS count FROM sent`,
  );
  return sent!.count < ROWS_AT_ONCE ? CLEAN_UP_MS : 0;
}
