import assert from 'node:assert/strict';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.mjs';

/** Calls `work(url, client)` on a new server with the default settings, fsync included. */
export async function withServer(work) {
  const server = await startPostgres();
  const client = new pg.Client(server.url);
  try {
    await client.connect();
    return await work(server.url, client);
  } finally {
    await client.end();
    await server.stop();
  }
}

/**
 * Copies the rows of one of the transport's tables until it has `total`. `columns` gives each
 * column's SQL, in which `n` is the copy's number. Indexes are built afterwards, which is quicker.
 */
export async function copyRows(client, table, where, total, columns) {
  const rows = `pulsebus.${table} WHERE ${where}`;
  const count = async () => (await client.query(`SELECT count(*)::int FROM ${rows}`)).rows[0].count;
  const copies = total / (await count()) - 1;
  const { rows: indexes } = await client.query(
    `SELECT indexname, indexdef FROM pg_indexes WHERE tablename = $1 AND indexname NOT LIKE '%pkey'`,
    [table],
  );
  await client.query(`
    SET maintenance_work_mem = '256MB';
    ${indexes.map(({ indexname }) => `DROP INDEX pulsebus.${indexname};`).join('')}
    INSERT INTO pulsebus.${table} (${Object.keys(columns)})
    SELECT ${Object.values(columns)} FROM generate_series(1, ${copies}) n, ${rows};
    ${indexes.map(({ indexdef }) => `${indexdef};`).join('')}`);
  // Otherwise the server would catch up on this load while the clock runs.
  await client.query(`VACUUM ANALYZE pulsebus.${table}`);
  await client.query('CHECKPOINT');
  assert.equal(await count(), total);
}

export const unchanged = (...names) => Object.fromEntries(names.map((name) => [name, name]));

/** Copies the delayed pulses until there are `total`. */
export const copyPulses = (client, total, columns) =>
  copyRows(client, 'pulsebus_pulse', `state = 'delayed'`, total, {
    ...unchanged('flow', 'key', 'sent_at', 'state', 'stage', 'type', 'correlation_id', 'body'),
    due_at: `due_at + n * interval '1 ms'`,
    pulse_id: `pulse_id || '-' || n`,
    ...columns,
  });
