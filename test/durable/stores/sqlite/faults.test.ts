import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import type { SqliteOptions } from 'pulsebus/sqlite';
import { failureOf, Ping, startBus } from '../../../support/bus';
import { subject, useSqlite } from './support';

const sqlite = useSqlite();

async function startRecording(options: SqliteOptions = {}) {
  const seen: number[] = [];
  const bus = await startBus([subject(({ n }) => void seen.push(n))], sqlite.bus(options));
  return { ...bus, seen };
}

async function install() {
  const { conduit, nexus } = await startRecording({ consume: false });
  await conduit.send(new Ping(1));
  await nexus.stop();
}

function overwrite(from: number, to: number) {
  fs.writeFileSync(sqlite.file(), fs.readFileSync(sqlite.file()).fill(0xab, from, to));
}

describe('a file that is refused is left as it was', () => {
  const write = (text: string) => () => fs.writeFileSync(sqlite.file(), text);
  const execute = (sql: string) => () => void sqlite.rows(sql);
  test.each<[string, (() => unknown)[], RegExp]>([
    ['text', [write('name,total\n'.repeat(100))], /not a database.*another program's/],
    ['one byte', [write('\n')], /another program's: it is not a database/],
    ["another program's database", [execute('PRAGMA application_id = 7')], /application_id is 7/],
    ['a table of the same name', [execute('CREATE TABLE pulsebus_row (a)')], /did not make/],
    ['a damaged page', [install, () => overwrite(3 * 4096, 4 * 4096)], /corrupt.*backup/],
    ['a file cut short', [install, () => fs.truncateSync(sqlite.file(), 10_000)], /corrupt/],
    [
      'a newer format',
      [install, execute('UPDATE pulsebus_format SET version = 2')],
      /newer format 2.*Upgrade pulsebus/,
    ],
  ])('%s', async (_, steps, message) => {
    for (const step of steps) await step();
    const before = fs.readFileSync(sqlite.file());
    const logBytes = () =>
      fs.statSync(`${sqlite.file()}-wal`, { throwIfNoEntry: false })?.size ?? 0;
    const logged = logBytes();
    const error = await failureOf(startRecording());
    expect(error).toMatchObject({
      code: 'TRANSPORT_FAILED',
      message: expect.stringMatching(message),
    });
    expect(error.message).toContain(sqlite.file());
    expect(fs.readFileSync(sqlite.file()).equals(before)).toBe(true);
    expect(logBytes()).toBe(logged);
  });
});

test('names a missing folder, and a folder given as the file', async () => {
  const folder = join(dirname(sqlite.file()), 'missing');
  await expect(startRecording({ file: join(folder, 'bus.db') })).rejects.toThrow(
    `the folder ${folder} does not exist`,
  );
  await expect(startRecording({ file: dirname(folder) })).rejects.toThrow('not a file');
});

test('with migrate: false, creates neither the file nor the tables', async () => {
  await expect(startRecording({ migrate: false })).rejects.toThrow('the file does not exist');
  expect(fs.existsSync(sqlite.file())).toBe(false);
  sqlite.rows('CREATE TABLE orders (id)');
  await expect(startRecording({ migrate: false })).rejects.toThrow('no tables of pulsebus');
  await install();
  const { nexus, seen } = await startRecording({ migrate: false });
  await nexus.idle();
  expect(seen).toEqual([1]);
});

test('refuses a read-only connection at the start', async () => {
  await install();
  const database = sqlite.open({ readOnly: true });
  await expect(startRecording({ database })).rejects.toThrow('The database is read-only');
});

test.each(['file', 'database'])(
  'with a %s, waits for a lock with the event loop free, and then goes on',
  async (kind) => {
    // If the bus used this timeout, the test would time out.
    const database = kind === 'database' ? sqlite.open({ timeout: 600_000 }) : undefined;
    const { conduit, nexus, seen } = await startRecording({ database, sendTimeoutMs: 300 });
    const other = sqlite.open();
    other.exec('BEGIN IMMEDIATE');
    await expect(conduit.send(new Ping(1))).rejects.toThrow(/database is locked/);
    const sent = conduit.send(new Ping(2));
    setImmediate(() => setImmediate(() => other.exec('ROLLBACK')));
    await sent;
    await nexus.idle();
    expect(seen).toEqual([2]);
    if (database) expect(database.prepare('PRAGMA busy_timeout').get().timeout).toBe(600_000);
  },
);

test('says that the disk is full, and goes on once there is room', async () => {
  const database = sqlite.open();
  const { conduit, nexus, seen } = await startRecording({ database });
  database.exec('PRAGMA max_page_count = 1');
  const large = Object.assign(new Ping(1), { text: 'x'.repeat(100_000) });
  await expect(conduit.send(large)).rejects.toThrow(/disk is full.*Free some room/);
  expect(database.isTransaction).toBe(false);
  database.exec('PRAGMA max_page_count = 100000');
  await conduit.send(large);
  await nexus.idle();
  expect(seen).toEqual([1]);
});

test('takes no pulse while its file is gone', async () => {
  const { conduit, nexus, seen } = await startRecording();
  fs.renameSync(sqlite.file(), `${sqlite.file()}.moved`);
  await expect(conduit.send(new Ping(1))).rejects.toThrow('deleted, moved or replaced');
  fs.renameSync(`${sqlite.file()}.moved`, sqlite.file());
  await conduit.send(new Ping(2));
  await nexus.idle();
  expect(seen).toEqual([2]);
});

test('writes no more once a later release has changed the format', async () => {
  const { conduit } = await startRecording();
  sqlite.rows('UPDATE pulsebus_format SET version = 2');
  await expect(conduit.send(new Ping(1))).rejects.toThrow('newer format 2');
  expect(await sqlite.countWaiting('subject')).toBe(0);
});
