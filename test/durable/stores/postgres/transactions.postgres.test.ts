import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsPluginTransactional, Propagation, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { ClsModule } from 'nestjs-cls';
import type { ClientBase } from 'pg';
import { BatchFlow, type FlowContext } from 'pulsebus';
import { DataSource } from 'typeorm';
import { gate, range, stateOf } from '../../../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../../../support/bus';
import { subject, until, usePostgres } from './support';

const postgres = usePostgres();
const undone = new Error('undone');
const countOf = async (table: string) =>
  (await postgres.rows(`SELECT FROM ${postgres.schema()}.${table}`)).length;

async function begin() {
  const transaction = await postgres.pool().connect();
  await transaction.query('BEGIN');
  const end = (how: string) => transaction.query(how).finally(() => transaction.release());
  return { transaction, end };
}

describe('with nestjs-cls and TypeORM', () => {
  let host: TransactionHost<TransactionalAdapterTypeOrm>;
  let close: () => Promise<unknown>;
  beforeAll(async () => {
    const source = await new DataSource({
      type: 'postgres',
      url: postgres.server().url,
    }).initialize();
    @Module({ providers: [{ provide: DataSource, useValue: source }], exports: [DataSource] })
    class Database {}
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
    const plugins = [new ClsPluginTransactional({ imports: [Database], adapter })];
    const app = await NestFactory.createApplicationContext(ClsModule.forRoot({ plugins }), {
      logger: false,
    });
    host = app.get(TransactionHost);
    close = () => app.close().then(() => source.destroy());
  });
  afterAll(() => close());

  const bus = () =>
    postgres.bus({
      transactions: {
        current: () => (host.isTransactionActive() ? host.tx : undefined),
        run: (work) => host.withTransaction(() => work(host.tx)),
      },
    });

  test('a send joins the transaction unasked: commit, rollback, savepoint, swallowed error', async () => {
    const [durable, memory]: number[][] = [[], []];
    const { conduit, nexus } = await startBus(
      [
        subject(({ n }) => durable!.push(n), { key: () => 0 }),
        flowOf(Ping, ({ n }) => memory!.push(n)),
      ],
      bus(),
    );
    const send = (n: number) => conduit.send(new Ping(n));
    const undo = (n: number) => () => send(n).then(() => Promise.reject(undone));
    await host.withTransaction(async () => {
      await send(1);
      await expect(host.withTransaction(Propagation.Nested, undo(-1))).rejects.toBe(undone);
      await host.withTransaction(Propagation.Nested, () => send(2));
    });
    await expect(host.withTransaction(undo(-2))).rejects.toBe(undone);
    await host.withTransaction(async () => {
      await send(-3);
      await host.tx.query('SELECT 1 / 0').catch(() => {});
    });
    await nexus.idle();
    await send(3);
    await nexus.idle();
    expect([durable, memory]).toEqual([
      [1, 2, 3],
      [1, 2, 3],
    ]);
  });

  test("a flow's sends join its own transaction, and never its sender's", async () => {
    const got: number[] = [];
    const relay = async (_: Ping, { attempt }: FlowContext) => {
      await conduit.send(new Pong(attempt));
      if (attempt === 1) throw undone;
    };
    const { conduit, nexus, letters } = await startBus(
      [
        subject(relay, { transactional: true, retry: { attempts: 2, delayMs: 0 } }),
        flowOf(Ping, () => conduit.send(new Pong(0))),
        flowOf(Pong, ({ n }) => got.push(n), { durable: true, name: 'pongs' }),
      ],
      bus(),
    );
    await host.withTransaction(() => conduit.send(new Ping()));
    await nexus.idle();
    expect([got.sort(), letters]).toEqual([[0, 2], []]);
  });
});

describe('a send in a transaction', () => {
  test.each([null, 'BEGIN', {}])('refuses %p, and names what it takes', async (transaction) => {
    const { conduit } = await startBus([subject()], postgres.bus());
    const message = expect.stringContaining('executeSql');
    const error = await failureOf(conduit.send(new Ping(), { transaction }));
    expect(error).toMatchObject({ code: 'INVALID_TRANSACTION', message });
  });

  test('that rolled back does not make the same pulse a duplicate', async () => {
    const handle = jest.fn();
    const { conduit, nexus } = await startBus([subject(handle)], postgres.bus());
    const ping = new Ping();
    for (const how of ['ROLLBACK', 'COMMIT', 'COMMIT']) {
      const { transaction, end } = await begin();
      await conduit.send(ping, { transaction });
      await end(how);
    }
    await nexus.idle();
    expect(handle).toHaveBeenCalledTimes(1);
  });

  test('is waited for by stop, and then leaves no marker', async () => {
    const handle = jest.fn();
    const { conduit, nexus } = await startBus([flowOf(Ping, handle)], postgres.bus());
    const { transaction, end } = await begin();
    await conduit.send(new Ping(), { transaction });
    const stopped = nexus.stop();
    expect(await stateOf(stopped)).toBe('pending');
    await end('COMMIT');
    expect(await stopped).toEqual({ undelivered: [] });
    expect([handle.mock.calls.length, await countOf('pulsebus_marker')]).toEqual([1, 0]);
  });
});

describe('a transactional flow', () => {
  const run = (transaction: unknown, text: string) => (transaction as ClientBase).query(text);

  test('that fails only at its commit has failed, and onDeadLetter can send', async () => {
    await postgres.rows('CREATE TABLE once (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    const told = gate<unknown>();
    const { conduit, nexus } = await startBus(
      [
        subject((_, { transaction }) => run(transaction, 'INSERT INTO once VALUES (1), (1)'), {
          transactional: true,
        }),
        flowOf(Pong, told.open),
      ],
      { ...postgres.bus(), onDeadLetter: (): unknown => conduit.send(new Pong()) },
    );
    await conduit.send(new Ping());
    await told.opened;
    expect(await nexus.deadLetters.list()).toMatchObject([{ error: { code: '23505' } }]);
  });

  test('that times out in a statement is rolled back, and its client is closed to it', async () => {
    await postgres.rows('CREATE TABLE timed (attempt int)');
    const late = gate<unknown>();
    const handle = async (_: Ping, { transaction, attempt }: FlowContext) => {
      const write = () => run(transaction, `INSERT INTO timed VALUES (${attempt})`);
      await write();
      if (attempt === 2) return;
      await run(transaction, 'SELECT pg_sleep(30)').catch(() => {});
      late.open(await failureOf(write()));
    };
    const options = { transactional: true, timeoutMs: 2000, retry: { attempts: 2, delayMs: 0 } };
    const { conduit, nexus } = await startBus([subject(handle, options)], postgres.bus());
    await conduit.send(new Ping());
    expect(await late.opened).toMatchObject({ code: 'INVALID_TRANSACTION' });
    await nexus.idle();
    expect(await postgres.rows('SELECT * FROM timed')).toEqual([{ attempt: 2 }]);
  });

  test('that breaks its own connection each time is a dead letter in the end', async () => {
    const kill = 'SELECT pg_terminate_backend(pg_backend_pid())';
    const { conduit, nexus, letters } = await startBus(
      [subject((_, { transaction }) => run(transaction, kill), { transactional: true })],
      postgres.bus({ maxRedeliveries: 2 }),
    );
    await conduit.send(new Ping());
    await nexus.idle();
    expect(letters).toMatchObject([{ attempts: 0, error: { code: 'TOO_MANY_REDELIVERIES' } }]);
  });

  test('commits a batch as one', async () => {
    await postgres.rows('CREATE TABLE batched (n int)');
    class Batches extends BatchFlow.of(Ping) {
      async handleBatch(pings: Ping[], { transaction, attempt }: FlowContext) {
        for (const { n } of pings) await run(transaction, `INSERT INTO batched VALUES (${n})`);
        if (attempt === 1) throw undone;
      }
    }
    const options = { durable: true, name: 'subject', transactional: true, batch: { size: 10 } };
    const { conduit, nexus } = await startBus(
      [[Batches, { ...options, retry: { attempts: 2, delayMs: 0 } }]],
      postgres.bus(),
    );
    await Promise.all(range(25).map((n) => conduit.send(new Ping(n))));
    await nexus.idle();
    const rows = await postgres.rows('SELECT n FROM batched ORDER BY n');
    expect(rows.map(({ n }) => n)).toEqual(range(25));
  });

  test.each([
    [
      'opens none',
      (work: any) => work({ executeSql: (text: string) => postgres.pool().query(text) }),
    ],
    ['does not call back', async () => {}],
  ])('does not run if transactions.run %s', async (_, run) => {
    const handle = jest.fn();
    const { conduit, nexus, letters } = await startBus(
      [subject(handle, { transactional: true })],
      postgres.bus({ transactions: { run } }),
    );
    await conduit.send(new Ping());
    await nexus.idle();
    const message = expect.stringContaining('"transactions.run"');
    expect([handle.mock.calls, letters]).toMatchObject([[], [{ error: { message } }]]);
  });
});

test('pulses that were claimed ahead go to another bus once this one stalls', async () => {
  const [go, others] = [gate(), [] as number[]];
  const first = await startBus([subject(({ n }) => n === 200 && go.opened)], postgres.bus());
  await Promise.all(range(300).map((n) => first.conduit.send(new Ping(n))));
  await until(() => first.nexus.stats().flows.subject!.handled === 200);
  await startBus([subject(({ n }) => others.push(n))], postgres.bus());
  await until(() => others.length === 99);
  expect(Math.min(...others)).toBe(201);
});

test("cleaning up removes expired ids, and a dead sender's marker a day after it is seen", async () => {
  const { conduit } = await startBus([subject()], postgres.bus({ duplicateWindowMs: 1 }));
  const lasting = await startBus([subject()], postgres.bus());
  await conduit.send(new Ping());
  await lasting.conduit.send(new Ping());
  const markers = `${postgres.schema()}.pulsebus_marker`;
  await postgres.rows(`INSERT INTO ${markers} VALUES ('1', gen_random_uuid())`);
  const counts = async () => {
    await postgres.rows(`SELECT ${postgres.schema()}.pulsebus_clean_up()`);
    return [await countOf('pulsebus_sent'), await countOf('pulsebus_marker')];
  };
  expect([await counts(), await counts()]).toEqual([
    [1, 1],
    [1, 1],
  ]);
  await postgres.rows(`UPDATE ${markers} SET expires_on = expires_on - interval '1 day'`);
  expect(await counts()).toEqual([1, 0]);
});
