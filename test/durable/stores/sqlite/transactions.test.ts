import { setImmediate } from 'node:timers/promises';
import type { DatabaseSyncInstance } from '@photostructure/sqlite';
import type { FlowContext } from 'pulsebus';
import type { SqliteOptions } from 'pulsebus/sqlite';
import { gate, range } from '../../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../../support/bus';
import { subject, until, useSqlite } from './support';

const sqlite = useSqlite();

function openLedger() {
  const database = sqlite.open();
  database.exec('PRAGMA journal_mode = WAL; CREATE TABLE ledger (n)');
  return database;
}

const ledger = () => sqlite.rows('SELECT n FROM ledger ORDER BY n').map(({ n }) => n);

describe('a send in a transaction', () => {
  async function start(options: SqliteOptions) {
    const seen = { durable: [] as number[], inMemory: [] as number[] };
    const flows = [
      subject(({ n }) => void seen.durable.push(n)),
      flowOf(Ping, ({ n }) => void seen.inMemory.push(n), { name: 'in-memory' }),
    ];
    return { ...(await startBus(flows, sqlite.bus(options))), seen };
  }

  test.each(['the lent connection', 'another connection to the file'])(
    'on %s is written before it returns, and follows savepoints and rollbacks',
    async (which) => {
      const database = openLedger();
      const { conduit, nexus, seen } = await start(which.includes('lent') ? { database } : {});
      const sends: Promise<unknown>[] = [];
      const send = (n: number) => sends.push(conduit.send(new Ping(n), { transaction: database }));
      database.exec('BEGIN');
      send(1);
      database.exec('SAVEPOINT inner');
      send(2);
      database.exec('ROLLBACK TO inner');
      send(3);
      database.exec('COMMIT; BEGIN');
      send(4);
      database.exec('ROLLBACK');
      await Promise.all(sends);
      await nexus.idle();
      expect(seen).toEqual({ durable: [1, 3], inMemory: [1, 3] });
    },
  );

  test("keeps the bus's own work out of the application's transaction", async () => {
    const database = openLedger();
    const { conduit, nexus, seen } = await start({ database });
    const changes = () => database.prepare('SELECT total_changes() AS count').get().count;
    database.exec('BEGIN');
    const before = changes();
    const sent = conduit.send(new Ping(1));
    for (let turn = 0; turn < 20; turn++) await setImmediate();
    expect(changes()).toBe(before);
    database.exec('ROLLBACK');
    await sent;
    await nexus.idle();
    expect(seen.durable).toEqual([1]);
  });

  test('says why a send that does not name the open transaction cannot end', async () => {
    const database = openLedger();
    const { conduit } = await start({ database, sendTimeoutMs: 200 });
    database.exec('BEGIN');
    await expect(conduit.send(new Ping(1))).rejects.toThrow(
      /a transaction is open.*\{ transaction \}/,
    );
    database.exec('ROLLBACK');
  });

  test('joins the current transaction unasked', async () => {
    const database = openLedger();
    const current = () => (database.isTransaction ? database : undefined);
    const { conduit, nexus, seen } = await start({ database, transactions: { current } });
    database.exec('BEGIN');
    await conduit.send(new Ping(1));
    database.exec('ROLLBACK');
    await conduit.send(new Ping(2));
    await nexus.idle();
    expect(seen).toEqual({ durable: [2], inMemory: [2] });
  });

  test('refuses a handle that is in no transaction of this database', async () => {
    const database = openLedger();
    const { conduit, nexus } = await start({ database });
    const elsewhere = sqlite.open({}, ':memory:');
    elsewhere.exec('BEGIN');
    const closed = sqlite.open();
    closed.close();
    for (const [transaction, message] of [
      [database, /no transaction open/],
      [closed, /no transaction open/],
      [elsewhere, /another database/],
      [{ query() {} }, /the database itself/],
    ] as const) {
      await expect(conduit.send(new Ping(), { transaction })).rejects.toMatchObject({
        code: 'INVALID_TRANSACTION',
        message: expect.stringMatching(message),
      });
    }
    await nexus.idle();
    expect(nexus.stats().sent).toBe(0);
  });
});

describe('a transactional flow', () => {
  type Work = (n: number, database: DatabaseSyncInstance, context: FlowContext) => unknown;

  /** Its flow writes each ping to the ledger, and then does `work`. */
  async function start(work: Work) {
    const database = openLedger();
    const pongs: number[] = [];
    const handle = ({ n }: Ping, context: FlowContext) => {
      const transaction = context.transaction as DatabaseSyncInstance;
      transaction.prepare('INSERT INTO ledger VALUES (?)').run(n);
      return work(n, transaction, context);
    };
    const flows = [
      subject(handle, { transactional: true, concurrency: 4 }),
      flowOf(Pong, ({ n }) => void pongs.push(n), { name: 'pongs', durable: true }),
    ];
    return { ...(await startBus(flows, sqlite.bus({ database }))), database, pongs };
  }

  test('commits its writes and its sends with the end of its pulse, or none of them', async () => {
    const { conduit, nexus, letters, pongs } = await start(async (n, _, { send }) => {
      await send(new Pong(n));
      if (n % 2) throw new Error('odd');
    });
    await conduit.sendAll(range(4).map((n) => new Ping(n)));
    await nexus.idle();
    expect(ledger()).toEqual([0, 2]);
    expect(pongs).toEqual([0, 2]);
    expect(letters.map(({ error }) => (error as Error).message)).toEqual(['odd', 'odd']);
  });

  test('may await more sends than fit in a slice of time', async () => {
    const { conduit, nexus, pongs } = await start(async (_, __, { send }) => {
      for (const n of range(500)) await send(new Pong(n));
    });
    await conduit.send(new Ping());
    await nexus.idle();
    expect(pongs).toEqual(range(500));
  });

  test('is rolled back if it waits, is told why, and can write no more', async () => {
    const errors: string[] = [];
    const { conduit, nexus, letters } = await start(async (n, transaction) => {
      if (n === 2) return;
      const insert = transaction.prepare('INSERT INTO ledger VALUES (9)');
      const rows = transaction.prepare('SELECT n FROM ledger').iterate();
      await setImmediate();
      for (const late of [
        () => insert.run(),
        () => rows.next(),
        () => transaction.exec('SELECT 1'),
      ]) {
        try {
          late();
        } catch (error) {
          errors.push((error as { code: string }).code);
        }
      }
    });
    await conduit.sendAll([new Ping(1), new Ping(2)]);
    await nexus.idle();
    expect(ledger()).toEqual([2]);
    expect(letters).toMatchObject([
      { error: { message: expect.stringContaining('waited for I/O') } },
    ]);
    expect(errors).toEqual(range(3).map(() => 'INVALID_TRANSACTION'));
  });

  test('fails, and leaves nothing behind, if it ends its transaction itself', async () => {
    const { conduit, nexus, letters } = await start((_, transaction) =>
      transaction.exec('ROLLBACK'),
    );
    await conduit.send(new Ping(1));
    await nexus.idle();
    expect(ledger()).toEqual([]);
    expect(letters).toMatchObject([{ error: { code: 'INVALID_TRANSACTION' } }]);
  });

  test("takes none of the application's writes into its rollback", async () => {
    const { conduit, letters, database } = await start(() => gate().opened);
    await conduit.sendAll(range(5).map((n) => new Ping(n)));
    let writes = 0;
    for (; letters.length < 5; writes++) {
      expect(database.isTransaction).toBe(false);
      database.exec('INSERT INTO ledger VALUES (-1)');
      await setImmediate();
    }
    expect(ledger()).toEqual(range(writes).map(() => -1));
  });

  test('uses no attempt when the disk is full', async () => {
    let runs = 0;
    const { conduit, nexus, letters } = await start((_, transaction) => {
      transaction.exec(`PRAGMA max_page_count = ${++runs === 1 ? 1 : 100_000}`);
      transaction.exec('CREATE TABLE large AS SELECT zeroblob(100000)');
    });
    await conduit.send(new Ping(1));
    await nexus.idle();
    expect({ runs, letters, ledger: ledger() }).toEqual({ runs: 2, letters: [], ledger: [1] });
  });

  test('uses no attempt while another connection holds the lock', async () => {
    const other = sqlite.open();
    const { conduit, nexus, letters } = await start((n) => {
      if (n === 0) void setImmediate().then(() => other.exec('BEGIN IMMEDIATE'));
    });
    await conduit.sendAll([new Ping(0), new Ping(1)]);
    await until(() => other.isTransaction);
    for (let turn = 0; turn < 20; turn++) await setImmediate();
    other.exec('ROLLBACK');
    await nexus.idle();
    expect(ledger()).toEqual([0, 1]);
    expect(letters).toEqual([]);
  });
});
