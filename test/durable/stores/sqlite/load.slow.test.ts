import { chmodSync, readFileSync, statSync } from 'node:fs';
import { runInThisContext } from 'node:vm';
import { range } from '../../../support/async';
import { Ping, startBus } from '../../../support/bus';
import { startScript } from '../../../support/process';
import { openStore, pulseOf, settlementOf } from '../../store/support';
import { subject, until, useSqlite } from './support';

const sqlite = useSqlite();

test('processes that share a file and are killed lose nothing, repeat nothing and keep key order', async () => {
  sqlite.rows('CREATE TABLE ledger (id INTEGER PRIMARY KEY, n, account)');
  const start = (first: number, count: number) =>
    startScript('test/durable/stores/sqlite/fixtures/ledger.ts', [
      sqlite.file(),
      `${first}`,
      `${count}`,
    ]);
  const stored: number[] = [];
  for (const round of range(2)) {
    const killed = range(3).map(async (index) => {
      const first = (3 * round + index) * 100_000;
      const { child, printed, ended } = start(first, 100_000);
      await printed(new RegExp(`stored ${first + 150 + 70 * index}\n`));
      child.kill('SIGKILL');
      stored.push(...[...(await ended).stdout.matchAll(/stored (\d+)\n/g)].map(([, n]) => +n!));
    });
    await Promise.all(killed);
  }
  expect(await start(0, 0).ended).toMatchObject({ code: 0 });

  const ledger = sqlite
    .rows('SELECT n, account FROM ledger ORDER BY account, id')
    .map(({ n }) => n);
  expect(ledger).toEqual(expect.arrayContaining(stored));
  const once = sqlite.rows('SELECT DISTINCT n, account FROM ledger ORDER BY account, n');
  expect(ledger).toEqual(once.map(({ n }) => n));
  expect(sqlite.rows('SELECT * FROM pulsebus_count WHERE count <> 0')).toEqual([]);
}, 180_000);

test('the file does not grow under a steady load', async () => {
  const { store, ask, add, claim } = await openStore(sqlite, { duplicateWindowMs: 1 });
  const sizes: number[] = [];
  for (const round of range(200)) {
    await add(
      ...range(100).map((n) => pulseOf(`${round}-${n}`, { text: `"${'x'.repeat(1000)}"` })),
    );
    const handled = (await claim()).map((each) => settlementOf(each, { state: 'handled' }));
    await ask((call) => store.settle(handled, call));
    sizes.push(statSync(sqlite.file()).size + statSync(`${sqlite.file()}-wal`).size);
  }
  // The second half of the rounds wrote 10 MB.
  expect(sizes[199]! - sizes[99]!).toBeLessThan(2 ** 19);
});

test('sends in transactions leave no markers to pile up', async () => {
  const database = sqlite.open();
  const { conduit, nexus } = await startBus([subject()], sqlite.bus({ database }));
  for (const n of range(20)) {
    database.exec('BEGIN');
    await conduit.send(new Ping(n), { transaction: database });
    database.exec('COMMIT');
    await until(() => nexus.stats().flows.subject!.handled > n);
  }
  expect(sqlite.rows('SELECT * FROM pulsebus_marker')).toHaveLength(1);
});

test('refuses a file that it may not write to, and leaves it as it was', async () => {
  await (await startBus([subject()], sqlite.bus())).nexus.stop();
  const before = readFileSync(sqlite.file());
  chmodSync(sqlite.file(), 0o444);
  const fs = runInThisContext('process').getBuiltinModule('fs');
  // Root may write to any file, so for root the refusal is played.
  const access = jest.spyOn(fs, 'accessSync');
  if (process.getuid!() === 0)
    access.mockImplementation(() => {
      throw new Error('EACCES');
    });
  try {
    await expect(startBus([subject()], sqlite.bus())).rejects.toThrow(
      `${sqlite.file()} is read-only`,
    );
  } finally {
    access.mockRestore();
  }
  expect(readFileSync(sqlite.file()).equals(before)).toBe(true);
});
