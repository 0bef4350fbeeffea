// The outbox beside the clients that stand on better-sqlite3.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { Kysely, SqliteDialect } from 'kysely';
import { DataSource } from 'typeorm';
import { check, startBus } from './bus.mjs';

const refuseOdd = (n) => assert.equal(n % 2, 0);

/** Each gives a function that saves an order and sends its pulse, and rolls back if the number is odd. */
const CLIENTS = {
  'better-sqlite3': (database, send) => async (n) =>
    database.transaction(() => {
      database.prepare('INSERT INTO orders VALUES (?)').run(n);
      const sent = send(n, { transaction: database });
      refuseOdd(n);
      return { sent };
    })().sent,
  Drizzle: (database, send) => async (n) =>
    drizzle(database).transaction((transaction) => {
      transaction.run(sql`INSERT INTO orders VALUES (${n})`);
      const sent = send(n, { transaction: database });
      refuseOdd(n);
      return { sent };
    }).sent,
  Kysely(database, send) {
    const kysely = new Kysely({ dialect: new SqliteDialect({ database }) });
    return (n) =>
      kysely.transaction().execute(async (transaction) => {
        await transaction.insertInto('orders').values({ n }).execute();
        await send(n, { transaction: database });
        await setTimeout(5);
        refuseOdd(n);
      });
  },
};

for (const [name, clientOn] of Object.entries(CLIENTS)) {
  await check(`the outbox with ${name}`, async () => {
    const database = new Database(`${name}.db`);
    database.exec('PRAGMA journal_mode = WAL; CREATE TABLE orders (n)');
    const { nexus, send, handled } = await startBus({ database });
    await Promise.allSettled([0, 1, 2, 3, 4, 5].map(clientOn(database, send)));
    assert.deepEqual(await handled(), [0, 2, 4]);
    assert.deepEqual(database.prepare('SELECT n FROM orders').pluck().all(), [0, 2, 4]);
    await nexus.stop();
  });
}

await check('refuses the transactions of TypeORM', async () => {
  const source = await new DataSource({
    type: 'better-sqlite3',
    database: 'typeorm.db',
  }).initialize();
  const { nexus, send, handled } = await startBus({ database: source.driver.databaseConnection });
  await assert.rejects(
    source.transaction((transaction) => send(1, { transaction })),
    /TypeORM cannot be used/,
  );
  await send(2);
  assert.deepEqual(await handled(), [2]);
  await nexus.stop();
});
