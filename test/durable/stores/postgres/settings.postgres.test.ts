// A database as its administrators set it up, and the trouble that it has.
import { Client, Pool, type ClientBase, type ClientConfig } from 'pg';
import type { FlowContext, FlowOptions } from 'pulsebus';
import type { PostgresOptions } from 'pulsebus/postgres';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../../../support/bus';
import { startPgBouncer } from './pgbouncer';
import { startProxy } from './proxy';
import { subject, until, usePostgres } from './support';

const postgres = usePostgres();
beforeEach(() => postgres.rows('DROP TABLE IF EXISTS effect; CREATE TABLE effect (n int)'));
const effects = async () =>
  (await postgres.rows('SELECT n FROM effect ORDER BY n')).map(({ n }) => n);
const role = () => `role_${postgres.schema()}`;
const urlWith = (setting: string) =>
  `${postgres.server().url}?options=${encodeURIComponent(`-c ${setting}`)}`;

type Sql = (text: string) => Promise<unknown>;

/** A transactional flow that does `first`, and then notes its ping in `effect`. */
function start(
  first: (sql: Sql, ping: Ping, context: FlowContext) => unknown,
  options: Partial<PostgresOptions> = {},
  flow: FlowOptions<Ping> = {},
) {
  const handle = async (ping: Ping, context: FlowContext) => {
    const sql: Sql = (text) => (context.transaction as ClientBase).query(text);
    await first(sql, ping, context);
    await sql(`INSERT INTO effect VALUES (${ping.n})`);
  };
  const pongs = flowOf(Pong, () => {}, { durable: true, name: 'pongs' });
  return startBus(
    [subject(handle, { transactional: true, ...flow }), pongs],
    postgres.bus(options),
  );
}

async function expectEffects(bus: Awaited<ReturnType<typeof start>>, count: number) {
  await bus.conduit.sendAll(range(count).map((n) => new Ping(n)));
  await bus.nexus.idle();
  expect({ effects: await effects(), letters: bus.letters }).toEqual({
    effects: range(count),
    letters: [],
  });
}

describe('isolation', () => {
  test('under SERIALIZABLE, attempts that only insert and send do not conflict', async () => {
    let runs = 0;
    const connection = urlWith('default_transaction_isolation=serializable');
    const bus = await start(
      (_, { n }, { send }) => ++runs && send(new Pong(n)),
      { connection },
      { concurrency: 8 },
    );
    await expectEffects(bus, 100);
    expect(runs).toBe(100);
  });

  test("a conflict in the flow's own statement uses no attempt", async () => {
    await postgres.rows(`CREATE TABLE ${role()} AS SELECT 0 AS n`);
    const add = `SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; UPDATE ${role()} SET n = n + 1`;
    await expectEffects(await start((sql) => sql(add), {}, { concurrency: 4 }), 20);
  });
});

describe('roles', () => {
  test("a flow may take a tenant's role, which its deferred triggers keep", async () => {
    await postgres.rows(`CREATE ROLE ${role()}; GRANT INSERT ON effect TO ${role()};
      CREATE FUNCTION check_role() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN ASSERT current_user = '${role()}'; RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER c AFTER INSERT ON effect INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION check_role()`);
    await expectEffects(await start((sql) => sql(`SET LOCAL ROLE ${role()}`)), 2);
  });

  test('a role that may execute the routines can send, and can neither read nor delete pulses', async () => {
    const { conduit, nexus } = await start(() => {});
    const schema = postgres.schema();
    await postgres.rows(`CREATE ROLE ${role()}; GRANT USAGE ON SCHEMA ${schema} TO ${role()};
      GRANT EXECUTE ON ALL ROUTINES IN SCHEMA ${schema} TO ${role()}`);
    const transaction = await postgres.pool().connect();
    await transaction.query(`BEGIN; SET LOCAL ROLE ${role()}`);
    await conduit.send(new Ping(1), { transaction });
    await transaction.query('COMMIT').finally(() => transaction.release());
    await nexus.idle();
    expect(await effects()).toEqual([1]);
    const counts = `SET LOCAL ROLE ${role()}; SELECT ${schema}.pulsebus_dispatch('counts', '{"flows":["subject"]}')`;
    expect(await failureOf(postgres.rows(counts))).toMatchObject({ code: '42501' });
  });

  test.each(['onConnect', 'listener', 'Client'])(
    "a lent pool's %s sets up every connection",
    async (how) => {
      await postgres.rows(`CREATE ROLE ${role()} LOGIN NOINHERIT IN ROLE postgres`);
      const { host, port } = postgres.server();
      const setUp = (client: ClientBase) => client.query('SET ROLE postgres');
      class Own extends Client {
        constructor(config?: ClientConfig) {
          super({ ...config, user: 'postgres' });
        }
      }
      const own = { onConnect: { onConnect: setUp }, Client: { Client: Own } }[how];
      const connection = new Pool({ host, port, user: role(), database: 'postgres', ...own });
      if (how === 'listener') connection.on('connect', (client) => void setUp(client));
      const bus = await start(() => {}, { connection });
      await expectEffects(bus, 2);
      await bus.nexus.stop();
      await connection.end();
    },
  );

  test('connections that are refused use no attempt, and health gives the reason', async () => {
    await postgres.rows(`CREATE ROLE ${role()} LOGIN SUPERUSER`);
    const connection = postgres.server().url.replace('//postgres@', `//${role()}@`);
    const go = gate();
    const bus = await start(() => go.opened, { connection }, { concurrency: 16 });
    await postgres.rows(`ALTER ROLE ${role()} NOLOGIN`);
    const { conduit } = await start(() => {}, { consume: false });
    await conduit.sendAll(range(30).map((n) => new Ping(n)));
    await until(() => bus.nexus.health().problems.join().includes('is not permitted to log in'));
    await postgres.rows(`ALTER ROLE ${role()} LOGIN`);
    go.open();
    await bus.nexus.idle();
    expect({ effects: await effects(), letters: bus.letters }).toEqual({
      effects: range(30),
      letters: [],
    });
  });
});

test('a read-only server is waited out', async () => {
  const setReadOnly = async (value: string) => {
    await postgres.rows(`ALTER SYSTEM SET default_transaction_read_only = ${value}`);
    await postgres.rows('SELECT pg_reload_conf()');
  };
  const bus = await start(() => {}, { sendTimeoutMs: 50_000, redeliverAfterMs: 2000 });
  await setReadOnly('on');
  await until(() => bus.nexus.health().problems.join().includes('read-only'));
  const done = expectEffects(bus, 5);
  await setReadOnly('off');
  await done;
});

test("the server's reason for ending an idle transaction is reported", async () => {
  const connection = urlWith('idle_in_transaction_session_timeout=300');
  const reported = gate();
  let runs = 0;
  const slowAtFirst = async (_: Sql, __: Ping, { transaction }: FlowContext) => {
    if (runs++ > 0) return reported.opened;
    await new Promise((resolve) => (transaction as ClientBase).once('end', resolve));
  };
  const bus = await start(slowAtFirst, { connection });
  const done = expectEffects(bus, 1);
  await until(() => bus.nexus.health().problems.join().includes('idle-in-transaction'));
  reported.open();
  await done;
});

test('a statement that has timed out is cancelled on the server', async () => {
  const locker = await postgres.pool().connect();
  const { conduit, letters } = await start(
    () => {},
    { sendTimeoutMs: 1000 },
    { timeoutMs: 100, concurrency: 4 },
  );
  await locker.query('BEGIN; LOCK effect');
  await conduit.sendAll(range(12).map((n) => new Ping(n)));
  await until(() => letters.length === 12);
  await locker.query(`LOCK ${postgres.schema()}.pulsebus_sent`);
  expect(await failureOf(conduit.send(new Ping(-1)))).toMatchObject({ code: 'TRANSPORT_FAILED' });
  await until(
    async () => (await postgres.rows('SELECT FROM pg_locks WHERE NOT granted')).length === 0,
  );
  await locker.query('COMMIT').finally(() => locker.release());
  expect(await effects()).toEqual([]);
});

test('a timeout during the commit makes no dead letter', async () => {
  await postgres.rows(`CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(2.5); RETURN NULL; END';
    CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON effect INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()`);
  await expectEffects(await start(() => {}, {}, { timeoutMs: 2000 }), 1);
});

test('an attempt whose connection falls silent is ended on the server, and runs again', async () => {
  const { connection, silence } = await startProxy(postgres.server());
  let runs = 0;
  const handle = async ({ n }: Ping, { transaction }: FlowContext) => {
    await (transaction as ClientBase).query(`LOCK effect; INSERT INTO effect VALUES (${n})`);
    if (runs++ === 0) silence('open');
  };
  const options = { connection, redeliverAfterMs: 2000 };
  const { conduit, letters } = await startBus(
    [subject(handle, { transactional: true })],
    postgres.bus(options),
  );
  await conduit.send(new Ping(1));
  await until(() => runs > 1);
  await until(async () => (await effects()).length > 0);
  expect({ effects: await effects(), letters }).toEqual({ effects: [1], letters: [] });
});

test.each(['LATIN1', 'SQL_ASCII'])('a database in %s keeps any text', async (encoding) => {
  await postgres.rows(`CREATE DATABASE ${role()} ENCODING '${encoding}' TEMPLATE template0`);
  const text = 'é → 🙂 \0 \x01 \ud800';
  const fail = () => Promise.reject(new Error(text));
  const connection = postgres.server().url.replace(/postgres$/, role());
  const { conduit, nexus } = await startBus(
    [subject(fail, { name: text })],
    postgres.bus({ connection }),
  );
  await conduit.send(Object.assign(new Ping(), { text }), { tag: text, id: text });
  await nexus.idle();
  expect(await nexus.deadLetters.list()).toMatchObject([
    { flow: text, pulse: { text }, error: { message: text } },
  ]);
});

test('a row that is held back or deleted by hand frees its key', async () => {
  const { conduit, nexus } = await start(() => {}, { consume: false }, { key: () => 'one' });
  await conduit.sendAll(range(3).map((n) => new Ping(n)));
  const table = `${postgres.schema()}.pulsebus_pulse`;
  await postgres.rows(`UPDATE ${table} SET stage = 'behind' WHERE id > 1; DELETE FROM ${table} WHERE id = 1;
    UPDATE ${table} SET state = 'delayed', stage = 'later', due_at = 'infinity' WHERE id = 2`);
  await start(() => {}, {}, { key: () => 'one' });
  await nexus.idle();
  expect(await effects()).toEqual([2]);
});

test('behind PgBouncer in transaction mode, nothing listens', async () => {
  const bouncer = await startPgBouncer(postgres.server(), 3);
  const client = new Client(bouncer.url);
  try {
    const bus = await start(() => {}, { connection: bouncer.url });
    await expectEffects(bus, 3);
    await bus.nexus.stop();
    expect(bouncer.log()).not.toContain('WARNING');
    await client.connect();
    expect((await client.query('SELECT pg_listening_channels()')).rows).toEqual([]);
  } finally {
    await client.end();
    await bouncer.stop();
  }
});

test('sends that overlap on one pg client keep their order, and queue at most one statement', async () => {
  const { conduit, nexus } = await start(() => {}, {}, { key: () => 'one' });
  const transaction = await postgres.pool().connect();
  await transaction.query('BEGIN');
  const query = jest.spyOn(transaction, 'query');
  await Promise.all(range(20).map((n) => conduit.send(new Ping(n), { transaction })));
  expect(query.mock.calls.length).toBeLessThanOrEqual(2);
  query.mockRestore();
  await transaction.query('COMMIT').finally(() => transaction.release());
  await nexus.idle();
  expect((await postgres.rows('SELECT n FROM effect ORDER BY ctid')).map(({ n }) => n)).toEqual(
    range(20),
  );
});
