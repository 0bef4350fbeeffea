import { AsyncLocalStorage } from 'node:async_hooks';
import { memoryTransport } from 'pulsebus/testing';
import { sqliteTransport } from 'pulsebus/sqlite';
import { cancelsInTransactions } from '../../conformance/managing';
import { subject, useSqlite } from '../../durable/stores/sqlite/support';
import { Ping, startBus } from '../../support/bus';

const later = { delayMs: 3_600_000, tag: 'a' };

describe('in memory', () => {
  let transport = memoryTransport();
  beforeEach(() => void (transport = memoryTransport()));
  cancelsInTransactions({
    bus: () => ({ transport }),
    transact: (work) => transport.transaction(work),
  });

  test('a cancel in a transaction reaches a flow that is new to its bus, and refuses an unknown one', async () => {
    const { nexus } = await startBus([], { transport });
    await (await startBus([subject()], { transport })).conduit.send(new Ping(), later);
    const cancel = (flow: string) =>
      transport.transaction((transaction) => nexus.pending.cancel({ flow }, { transaction }));
    await expect(cancel('subjcet')).rejects.toMatchObject({ code: 'INVALID_FLOW' });
    expect(await cancel('subject')).toBe(1);
  });

  test('a cancel joins the current transaction unasked', async () => {
    const current = new AsyncLocalStorage<unknown>();
    const transport = memoryTransport({ transactions: { current: () => current.getStore() } });
    const { conduit, nexus } = await startBus([subject()], { transport });
    await conduit.send(new Ping(), later);
    const declined = transport.transaction(async (transaction) => {
      expect(await current.run(transaction, () => nexus.pending.cancel({ tag: 'a' }))).toBe(1);
      throw new Error('declined');
    });
    await expect(declined).rejects.toThrow('declined');
    expect(await nexus.pending.count()).toBe(1);
  });
});

describe('on SQLite', () => {
  const sqlite = useSqlite();
  let database: ReturnType<typeof sqlite.open>;
  beforeEach(() => void (database = sqlite.open()));
  const bus = () => ({ transport: sqliteTransport({ database }) });
  cancelsInTransactions({
    bus,
    async transact(work) {
      database.exec('BEGIN');
      await work(database).catch((error: unknown) => {
        database.exec('ROLLBACK');
        throw error;
      });
      database.exec('COMMIT');
    },
  });

  test.each([
    ['COMMIT', 0],
    ['ROLLBACK', 1],
  ])('a cancel is part of a synchronous transaction that ends with %s', async (end, left) => {
    const { conduit, nexus } = await startBus([subject()], bus());
    await conduit.send(new Ping(), later);
    database.exec('BEGIN');
    const cancelled = nexus.pending.cancel({ tag: 'a' }, { transaction: database });
    database.exec(end);
    expect(await cancelled).toBe(1);
    expect(await nexus.pending.count()).toBe(left);
  });
});
