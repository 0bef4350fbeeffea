import { setTimeout } from 'node:timers/promises';
import { Pool, type ClientBase } from 'pg';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../../../support/bus';
import { Entry } from './fixtures/ledger';
import { post, useLedger } from './ledger';
import { startPgBouncer } from './pgbouncer';
import { startProxy } from './proxy';
import { subject, until, usePostgres } from './support';

const postgres = usePostgres();
const ledger = useLedger(postgres);
const url = () => postgres.server().url;
const journalLength = async () => (await postgres.rows('SELECT FROM journal')).length;

test('a sender that is killed just after its commit has sent, and just before it has not', async () => {
  const ends = await Promise.all(['commit', 'abandon'].map((role) => ledger.spawn({}, role).ended));
  expect(ends.map(({ signal }) => signal)).toEqual(['SIGKILL', 'SIGKILL']);
  await (await ledger.start()).nexus.idle();
  await ledger.expectJournal(1, 1);
});

describe('a consumer that is frozen past its lease', () => {
  const options = { redeliverAfterMs: 500 };
  /** From now on no claim or renewal of a bus with the lease `FROZEN` counts, as if it were frozen. */
  const freeze = () =>
    postgres.rows(`
      SET LOCAL search_path = ${postgres.schema()};
      CREATE FUNCTION lapse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF TG_TABLE_NAME = 'pulsebus_lease' THEN NEW.expires_on := now(); ELSE NEW.leased_until := now(); END IF;
        RETURN NEW;
      END $$;
      CREATE TRIGGER lapse BEFORE INSERT OR UPDATE ON pulsebus_lease FOR EACH ROW
        WHEN (NEW.expires_on > now() + interval '30 min') EXECUTE FUNCTION lapse();
      CREATE TRIGGER lapse BEFORE UPDATE ON pulsebus_pulse FOR EACH ROW
        WHEN (NEW.leased_until > now() + interval '30 min') EXECUTE FUNCTION lapse()`);
  const FROZEN = { redeliverAfterMs: 3_600_000 };

  test('is overtaken though it holds a lock, and leaves no effect when it thaws', async () => {
    const { conduit, nexus } = await ledger.start({ consume: false });
    await post(conduit, url(), 1, range(5));
    const frozen = ledger.spawn(options, 'consume', 2, 'SIGSTOP');
    await frozen.printed(/signalled/);
    await ledger.start(options);
    await nexus.idle();
    await ledger.expectJournal(1, 5);

    frozen.child.kill('SIGCONT');
    frozen.child.kill('SIGTERM');
    expect(await frozen.ended).toMatchObject({ code: 0 });
    await ledger.expectJournal(1, 5);
    expect(await nexus.deadLetters.list()).toEqual([]);
  });

  test('is overtaken though it has the row locked, just before its commit', async () => {
    const [ready, go] = [gate(), gate()];
    const client = (await postgres.pool().connect()).on('error', () => {});
    const run = async (work: (transaction: unknown) => Promise<unknown>) => {
      await client.query('BEGIN');
      await work(client);
      ready.open();
      await go.opened;
      await client.query('COMMIT').finally(() => client.release(true));
    };
    const first = await ledger.start({ ...FROZEN, transactions: { run } });
    await freeze();
    await first.conduit.send(new Entry(0, 0));
    await ready.opened;
    await (await ledger.start(options)).nexus.idle();
    go.open();
    await first.nexus.idle();
    await ledger.expectJournal(1, 1);
    expect(first.letters).toEqual([]);
  });

  test('has its late failure counted', async () => {
    const [began, overtaken] = [gate(), gate()];
    const fail = () => (
      began.open(),
      overtaken.opened.then(() => Promise.reject(new Error('late')))
    );
    const first = await startBus([subject(fail)], postgres.bus(FROZEN));
    await freeze();
    await first.conduit.send(new Ping());
    await began.opened;
    first.nexus.pause('subject');
    // A failure counts only while nobody holds the pulse, so the bus that takes it back is paused.
    const second = makeBus([subject()], postgres.bus(options));
    second.nexus.pause('subject');
    await second.nexus.start();
    await until(() => postgres.countWaiting('subject'));
    overtaken.open();
    await until(() => first.letters.length > 0);
    expect(await first.nexus.deadLetters.list()).toMatchObject([{ error: { message: 'late' } }]);
  });

  test('rolls back, if it is in the way of nobody', async () => {
    const [began, go] = [gate(), gate()];
    const write = async (n: number, transaction: unknown) => {
      await (transaction as ClientBase).query(`INSERT INTO journal (account, n) VALUES (0, ${n})`);
    };
    const late = subject(
      async (_, { transaction }) => {
        await write(-1, transaction);
        began.open();
        await go.opened;
      },
      { transactional: true },
    );
    const first = await startBus([late], postgres.bus(FROZEN));
    await freeze();
    await first.conduit.send(new Ping());
    await began.opened;
    const prompt = subject((_, { transaction }) => write(0, transaction), { transactional: true });
    await (await startBus([prompt], postgres.bus(options))).nexus.idle();
    go.open();
    await first.nexus.idle();
    await ledger.expectJournal(1, 1);
    expect(first.nexus.stats().flows.subject).toMatchObject({ handled: 0, deadLettered: 0 });
  });
});

test('an attempt that outlasts several leases keeps its pulse, also in REPEATABLE READ', async () => {
  const handle = jest.fn(async (_, { transaction }) => {
    await transaction.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    await setTimeout(4000);
  });
  const start = () =>
    startBus([subject(handle, { transactional: true })], postgres.bus({ redeliverAfterMs: 1500 }));
  const [{ conduit, nexus }] = [await start(), await start()];
  await conduit.send(new Ping());
  await nexus.idle();
  expect(handle).toHaveBeenCalledTimes(1);
});

test('a process does not take back a pulse that it still has in hand, though another has lapsed on it', async () => {
  const mayEnd = gate();
  const handle = jest.fn(() => mayEnd.opened);
  const { conduit, nexus } = await startBus(
    [subject(handle, { concurrency: 3 })],
    postgres.bus({ redeliverAfterMs: 200 }),
  );
  await conduit.send(new Ping());
  await until(() => handle.mock.calls.length === 1);
  // A silent process has claimed the row, and also a copy, whose run shows that leases were checked.
  const table = `${postgres.schema()}.pulsebus_pulse`;
  await postgres.rows(`
    WITH lapsed AS (
      UPDATE ${table} SET claim = id || ':other', leased_until = now() - interval '1 hour' RETURNING *
    )
    INSERT INTO ${table} (flow, body, state, sent_at, due_at, claim, leased_until)
    SELECT flow, body, state, sent_at, due_at, '0:other', leased_until FROM lapsed`);
  await until(() => handle.mock.calls.length > 1);
  mayEnd.open();
  await nexus.idle();
  expect(handle).toHaveBeenCalledTimes(2);
});

describe('when the server crashes and restarts', () => {
  test('the attempts that it cut short run again, and none becomes a dead letter', async () => {
    const { conduit, nexus, letters } = await ledger.start({ redeliverAfterMs: 2000 });
    nexus.pause('ledger');
    await post(conduit, url(), 8, range(30), 5);
    nexus.resume('ledger');
    for (const length of [20, 100]) {
      await until(async () => (await journalLength().catch(() => 0)) >= length);
      await postgres.server().restart();
    }
    await nexus.idle();
    await ledger.expectJournal(8, 30);
    expect(letters).toEqual([]);
  });

  test('health says so meanwhile, a send waits for it, and an open transaction is lost', async () => {
    const got: number[] = [];
    const record = ({ n }: Ping) => got.push(n);
    const { conduit, nexus } = await startBus(
      [subject(record), flowOf(Pong, record)],
      postgres.bus({ sendTimeoutMs: 30_000 }),
    );
    const transaction = (await postgres.pool().connect()).on('error', () => {});
    await transaction.query('BEGIN');
    await conduit.send(new Pong(-1), { transaction });
    await postgres.server().kill();
    transaction.release(true);
    const sent = conduit.send(new Ping(1));
    await until(() => !nexus.health().ok);
    expect(nexus.health().problems).toEqual([expect.stringContaining('with PostgreSQL at')]);

    await postgres.server().restart();
    await sent;
    await until(() => nexus.health().ok);
    await nexus.idle();
    expect([await nexus.stop(), got]).toEqual([{ undelivered: [] }, [1]]);
  });

  test('start fails in time with the cause, and can be called again', async () => {
    await postgres.server().kill();
    const { nexus } = makeBus([subject()], postgres.bus({ sendTimeoutMs: 1000 }));
    const error = await failureOf(nexus.start()).finally(() => postgres.server().restart());
    expect(error).toMatchObject({ code: 'TRANSPORT_FAILED', cause: { code: 'ECONNREFUSED' } });
    await nexus.start();
  });
});

test('when the server goes silent, send and stop end in time', async () => {
  const { connection, silence } = await startProxy(postgres.server());
  const { conduit, nexus } = await startBus(
    [subject()],
    postgres.bus({ connection, sendTimeoutMs: 1000 }),
  );
  silence('all');
  const errors = await Promise.all(range(3).map(() => failureOf(conduit.send(new Ping()))));
  const message = expect.stringContaining('no answer in 1000 ms (sendTimeoutMs)');
  expect(errors).toMatchObject(range(3).map(() => ({ code: 'TRANSPORT_FAILED', message })));
  await nexus.stop();
});

describe('more transactional attempts than the pool has connections', () => {
  test.each([1, 2, 3])('do not deadlock on %i, which the bus leaves open', async (max) => {
    const pool = new Pool({ connectionString: url(), max });
    let handled = 0;
    const flows = ['a', 'b'].map((name) =>
      subject(
        async ({ n }, { send }) => {
          // A flow can use the pool beside its transaction, if that has more than one connection.
          if (max > 1) await pool.query('SELECT 1');
          await send(new Pong(n));
        },
        { name, transactional: true, concurrency: 20 },
      ),
    );
    const { conduit, nexus, letters } = await startBus(
      [...flows, flowOf(Pong, () => handled++, { durable: true, name: 'pongs' })],
      postgres.bus({ connection: pool }),
    );
    await Promise.all(range(40).map((n) => conduit.send(new Ping(n))));
    await nexus.idle();
    await nexus.stop();
    expect([handled, letters, (await pool.query('SELECT 1')).rowCount]).toEqual([80, [], 1]);
    await pool.end();
  });

  test('nor do senders whose transactions hold every connection', async () => {
    const pool = new Pool({ connectionString: url(), max: 2 });
    const { conduit, nexus } = await ledger.start({ connection: pool });
    const send = async (account: number) => {
      const transaction = await pool.connect();
      await transaction.query('BEGIN');
      await conduit.send(new Entry(account, 0), { transaction });
      await transaction.query('COMMIT');
      transaction.release();
    };
    await Promise.all(range(20).map(send));
    await nexus.idle();
    await ledger.expectJournal(20, 1);
    await nexus.stop();
    await pool.end();
  });
});

test('a transaction that stays open past every limit holds up nothing, and then delivers', async () => {
  const [durable, memory]: number[][] = [[], []];
  const flows = [
    subject(({ n }) => durable!.push(n), { key: () => 'one' }),
    flowOf(Ping, ({ n }) => memory!.push(n)),
  ];
  const limits = { sendTimeoutMs: 2000, redeliverAfterMs: 1000, duplicateWindowMs: 100 };
  const { conduit, nexus } = await startBus(flows, postgres.bus(limits));
  const transaction = await postgres.pool().connect();
  await transaction.query('BEGIN');
  await conduit.send(new Ping(0), { transaction });
  await conduit.send(new Ping(1));
  // A new flow's first start takes no lock that the transaction holds.
  await startBus([subject(() => {}, { name: 'new' })], postgres.bus(limits));
  await setTimeout(2500);
  await nexus.idle();
  expect([durable, memory, nexus.health().ok]).toEqual([[1], [1], true]);

  await transaction.query('COMMIT');
  transaction.release();
  await until(() => durable!.length + memory!.length === 4);
  expect([durable, memory]).toEqual([
    [1, 0],
    [1, 0],
  ]);
});

test('behind PgBouncer in transaction mode, which drops notifications, all arrives', async () => {
  const bouncer = await startPgBouncer(postgres.server(), 3);
  try {
    const connection = bouncer.url;
    const [sender, ...consumers] = await Promise.all(
      [false, true, true].map((consume) => ledger.start({ connection, consume })),
    );
    await post(sender!.conduit, connection, 5, range(20));
    await until(async () => (await journalLength()) >= 100);
    await sender!.nexus.idle();
    await ledger.expectJournal(5, 20);
    expect(sender!.nexus.stats().sent).toBe(100);
    await Promise.all([sender!, ...consumers].map(({ nexus }) => nexus.stop()));
  } finally {
    await bouncer.stop();
  }
});
