// Usage: node driver.mjs <the driver's module>
// What depends on the driver: finding it, its errors, its values, and the objects that it makes.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { check, startBus } from './bus.mjs';

await check('finds the driver, and keeps pulses through a restart', async () => {
  const first = await startBus({ file: 'own.db', consume: false });
  // Each pair would be one id to a driver that cuts a text at NUL, or replaces a lone surrogate.
  const ids = ['a\0b', 'a\0c', '\ud800', '\ud801'];
  await Promise.all(ids.map((id, n) => first.send(n, { id, priority: n })));
  await first.nexus.stop();
  const { nexus, handled } = await startBus({ file: 'own.db' });
  assert.deepEqual(await handled(), [3, 2, 1, 0]);
  await nexus.stop();
});

const exports = await import(process.argv[2]);
const Database = exports.DatabaseSync ?? exports.default;
const open = (file, options) => new Database(file, { timeout: 600_000, ...options });

await check('names what is wrong with a file', async () => {
  writeFileSync('text.db', 'name,total\n'.repeat(100));
  await assert.rejects(startBus({ file: 'text.db' }), /not a database.*another program's/);
  const database = open('own.db', exports.DatabaseSync ? { readOnly: true } : { readonly: true });
  await assert.rejects(startBus({ database }), /The database is read-only/);
});

await check('outlasts a lock, an open query and a full disk', async () => {
  const database = open('faults.db', { readBigInts: true });
  database.defaultSafeIntegers?.(true);
  const { nexus, send, handled } = await startBus({ database });
  const other = open('faults.db');
  other.exec('BEGIN IMMEDIATE');
  await Promise.all([send(1), setTimeout(100).then(() => other.exec('ROLLBACK'))]);
  const rows = database.prepare('SELECT * FROM sqlite_schema').iterate();
  rows.next();
  await Promise.all([send(2), setTimeout(100).then(() => rows.return())]);
  database.exec('PRAGMA max_page_count = 1');
  await assert.rejects(send('x'.repeat(100_000)), /disk is full/);
  database.exec('PRAGMA max_page_count = 100000');
  await send(3);
  assert.deepEqual(await handled(), [1, 2, 3]);
  await nexus.stop();
});

await check('sends in transactions, and runs transactional flows by key', async () => {
  const database = open('ledger.db');
  database.exec('PRAGMA journal_mode = WAL; CREATE TABLE ledger (n)');
  let late;
  const handle = async (n, { transaction }) => {
    const insert = transaction.prepare('INSERT INTO ledger VALUES (?)');
    // better-sqlite3 makes a nested transaction a savepoint.
    (transaction.transaction?.(() => insert.run(n)) ?? (() => insert.run(n)))();
    late = () => insert.run(n);
    transaction.prepare('SELECT n FROM ledger').iterate().next();
    if (n === 3) await setTimeout(1);
  };
  const { nexus, send } = await startBus({ database }, handle, {
    transactional: true,
    key: () => 'all',
  });
  for (const n of [1, 2, 3, 4]) {
    database.exec('BEGIN');
    await send(n, { transaction: database });
    database.exec(n === 2 ? 'ROLLBACK' : 'COMMIT');
  }
  await nexus.idle();
  assert.deepEqual(
    database
      .prepare('SELECT n FROM ledger')
      .all()
      .map(({ n }) => n),
    [1, 4],
  );
  assert.throws(late, { code: 'INVALID_TRANSACTION' });
  assert.match((await nexus.deadLetters.list())[0].error.message, /waited for I\/O/);
  await nexus.stop();
});
