// fixtures/format-1.sql is a dump of a file in format 1. It is never edited: every release must read it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DatabaseSyncInstance } from '@photostructure/sqlite';
import { Ping, startBus } from '../../../support/bus';
import { subject, useSqlite } from './support';

const sqlite = useSqlite();
const dump = readFileSync(join(__dirname, 'fixtures/format-1.sql'), 'utf8');

const schemaOf = (database: DatabaseSyncInstance) =>
  database
    .prepare('SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY name')
    .all()
    .map(({ sql }: any) => sql.replace(/\s+/g, ' '));

test('a new file has the tables of format 1', async () => {
  await startBus([subject()], sqlite.bus());
  const pinned = sqlite.open({}, ':memory:');
  pinned.exec(dump);
  expect(schemaOf(sqlite.open())).toEqual(schemaOf(pinned));
  expect(sqlite.rows('SELECT version FROM pulsebus_format')).toEqual([{ version: 1 }]);
});

test('goes on with all that a file of format 1 holds', async () => {
  sqlite.open().exec(dump);
  const seen: object[] = [];
  const flow = subject(({ n }, { attempt }) => void seen.push({ n, attempt }), {
    key: () => 'all',
  });
  const { nexus, conduit } = await startBus([flow], sqlite.bus());
  await nexus.idle();
  // Ping 2 was running, 3 was retrying, and 4 waited for the key of 3.
  expect(seen).toHaveLength(3);
  expect(seen).toContainEqual({ n: 2, attempt: 1 });
  expect(seen.filter(({ n }: any) => n !== 2)).toEqual([
    { n: 3, attempt: 2 },
    { n: 4, attempt: 1 },
  ]);
  expect(await nexus.deadLetters.list()).toMatchObject([
    { pulse: { n: 1 }, error: { message: 'no' } },
  ]);
  expect(sqlite.rows(`SELECT tag FROM pulsebus_row WHERE state = 'delayed'`)).toEqual([
    { tag: '\x01"a\\u0000b"' },
  ]);
  await conduit.send(new Ping(9), { id: 'given' });
  await nexus.idle();
  expect(seen).toHaveLength(3);
});
