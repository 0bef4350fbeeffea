import { pathToFileURL } from 'node:url';
import { sqliteTransport } from 'pulsebus/sqlite';
import { Ping, startBus } from '../../../support/bus';
import { subject, useSqlite } from './support';

const sqlite = useSqlite();

test.each([
  [undefined, /takes an object, such as \{ file \}/],
  ['bus.db', /takes an object, such as \{ file \}/],
  [{}, /either "file" or "database"/],
  [{ file: '' }, /"file" takes a path/],
  [{ file: ':memory:' }, /use memoryTransport/],
  [{ database: 'bus.db' }, /"database" takes a database of node:sqlite/],
  [{ database: { transaction() {}, query() {} } }, /with an ORM, the one that it uses/],
  [{ file: 'bus.db', path: 'bus.db' }, /unknown option "path"/],
  [{ file: 'bus.db', transactions: { current: async () => {} } }, /"transactions.current"/],
])('refuses the options %j', (options, message) => {
  expect(() => sqliteTransport(options as never)).toThrow(message);
});

test('refuses a file together with a database', () => {
  expect(() => sqliteTransport({ file: 'bus.db', database: sqlite.open() })).toThrow(/either/);
});

test('takes a file URL, and writes stored form 2', async () => {
  const { conduit } = await startBus(
    [subject()],
    sqlite.bus({ file: pathToFileURL(sqlite.file()), consume: false }),
  );
  await conduit.send(new Ping(7));
  const [{ text }] = sqlite.rows('SELECT text FROM pulsebus_row');
  expect(JSON.parse(text)).toMatchObject({ version: 2, fields: { n: 7 } });
});
