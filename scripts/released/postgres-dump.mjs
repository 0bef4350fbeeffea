// Copies a PostgreSQL database to SQL and back. It knows no table, so it serves any release.
import pg from 'pg';
import { run } from '../packed.mjs';
import { startPostgres } from '../postgres.mjs';

/** Lines that only psql understands, or that a server of another version may refuse. */
const NOT_PORTABLE = /^(\\|SET \w+_timeout )/;
const TIMESTAMP = /'(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d)(?=(\.\d+)?\+00')/g;

function dump(folder, url) {
  const args = ['--column-inserts', '--no-owner', url];
  const env = { ...process.env, PGTZ: 'UTC' };
  return run(folder, 'pg_dump', args, { env })
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('--') && !NOT_PORTABLE.test(line));
}

/** Moves each `timestamptz` by whole seconds, so that the microseconds keep the rows' order. */
const shifted = (sql, { shiftMs }) =>
  sql.replace(TIMESTAMP, (_, day, time) => {
    const moved = new Date(Date.parse(`${day}T${time}Z`) + shiftMs);
    return `'${moved.toISOString().slice(0, 19)}`;
  });

async function restore(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

// Databases that are open at once share a server, since one takes seconds to make.
let server;
let databases = 0;

/** An empty database, whose content can be saved as a record's `sql`, and restored. */
export async function openPostgres(folder) {
  if (databases++ === 0) server = startPostgres({ fsync: 'off' });
  const { createDatabase, stop } = await server;
  const url = await createDatabase();
  return {
    url,
    save: () => ({ sql: dump(folder, url) }),
    restore: ({ sql }, shift) => restore(url, shifted(sql.join('\n'), shift)),
    close: () => (--databases === 0 ? stop() : undefined),
  };
}
