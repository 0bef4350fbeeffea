import { inspect } from 'node:util';
import { Pulse, type FlowContext } from 'pulsebus';
import type { PostgresOptions } from 'pulsebus/postgres';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../../../support/bus';
import { clients, type Client } from './clients';
import { subject, until, usePostgres } from './support';

const postgres = usePostgres();
const undone = new Error('undone');

class Note extends Pulse {
  constructor(readonly text: string) {
    super();
  }
}

describe.each(Object.keys(clients))('%s', (name) => {
  let client: Client;
  beforeAll(async () => void (client = await clients[name]!(postgres.server().url)));
  afterAll(() => client.close());

  /** A bus whose `got` gives what a keyed durable flow and a flow in memory have handled. */
  async function startSender() {
    const [durable, memory]: number[][] = [[], []];
    const bus = await startBus(
      [
        subject(({ n }) => durable!.push(n), { key: () => 'one', concurrency: 4 }),
        flowOf(Ping, ({ n }) => memory!.push(n)),
        flowOf(Pong, ({ n }) => memory!.push(n)),
      ],
      postgres.bus(),
    );
    const send = (n: number, transaction: unknown) =>
      bus.conduit.send(new Ping(n), { transaction });
    const got = () => bus.nexus.idle().then(() => ({ durable, memory }));
    return { ...bus, send, got };
  }
  const both = (...numbers: number[]) => ({ durable: numbers, memory: numbers });

  test('a pulse arrives after a commit, and not after a rollback', async () => {
    const { send, got } = await startSender();
    await client.transaction(async (transaction) => {
      await send(1, transaction);
      await send(2, transaction);
      expect(await got()).toEqual(both());
    });
    const rolledBack = client.transaction(async (transaction) => {
      await send(3, transaction);
      throw undone;
    });
    await expect(rolledBack).rejects.toBe(undone);
    expect(await got()).toEqual(both(1, 2));
  });

  test('a savepoint that is rolled back takes its pulses along', async () => {
    const { send, got } = await startSender();
    await client.transaction(async (transaction) => {
      await send(1, transaction);
      const inner = client.savepoint(transaction, async (nested) => {
        await send(2, nested);
        throw undone;
      });
      await expect(inner).rejects.toBe(undone);
      await client.savepoint(transaction, (nested) => send(3, nested));
      expect(await got()).toEqual(both());
      await send(4, transaction);
    });
    expect(await got()).toEqual(both(1, 3, 4));
  });

  test('a swallowed SQL error sends nothing, whatever the client reports', async () => {
    const { send, got } = await startSender();
    let late: unknown;
    const ended = client.transaction(async (transaction) => {
      await send(1, transaction);
      await client.sql(transaction, 'SELECT 1 / 0').catch(() => {});
      late = await failureOf(send(2, transaction));
    });
    await ended.catch(() => {});
    const message = expect.stringContaining('An earlier statement of the transaction failed');
    expect(late).toMatchObject({ code: 'INVALID_TRANSACTION', message });
    expect(await got()).toEqual(both());
  });

  test('sends that are not awaited one by one keep their order, and precede the commit', async () => {
    const { conduit, send, got, letters } = await startSender();
    await client.transaction((transaction) =>
      Promise.all(range(20).map((n) => send(n, transaction))),
    );
    expect(await got()).toEqual(both(...range(20)));
    await client.transaction(async (transaction) => {
      conduit.trySend(new Pong(20), { transaction });
    });
    const { memory } = await got();
    // Prisma holds a statement back for a tick, and its commit overtakes it.
    expect([memory.length, letters.length]).toEqual(name === 'Prisma' ? [20, 1] : [21, 0]);
  });

  test('a handle that is in no open transaction is refused', async () => {
    const { send, got } = await startSender();
    let ended: unknown;
    await client.transaction(async (transaction) => void (ended = transaction));
    for (const handle of [client.outside, ended]) {
      const message = expect.stringContaining('not an open transaction');
      const refusal = { code: 'INVALID_TRANSACTION', message };
      expect(await failureOf(send(1, handle))).toMatchObject(refusal);
    }
    expect(await got()).toEqual(both());
  });

  test('text stays text, and no error holds it', async () => {
    const text = `hush'); DROP TABLE job; -- $1 ? :a \\ "\0 \ud800`;
    const got = gate<string>();
    const options = { durable: true, name: text, key: 'text' } as const;
    const flow = flowOf(Note, (note) => got.open(note.text), options);
    const { conduit } = await startBus([flow], postgres.bus());
    const send = (transaction: unknown) => conduit.send(new Note(text), { transaction });
    await client.transaction(send);
    expect(await got.opened).toBe(text);

    const error = await failureOf(
      client.transaction(async (transaction) => {
        await client.sql(transaction, 'SET TRANSACTION READ ONLY');
        await send(transaction);
      }),
    );
    expect(error).toMatchObject({ code: 'TRANSPORT_FAILED', cause: { code: '25006' } });
    expect(inspect(error, { depth: null })).not.toContain('hush');
  });

  describe('as the transaction of a transactional flow', () => {
    async function startInbox(
      handle: (write: () => Promise<unknown>, context: FlowContext) => unknown,
      flow: object = {},
      more: Partial<PostgresOptions> = {},
    ) {
      const table = `effect_${postgres.schema()}`;
      await postgres.rows(`CREATE TABLE ${table} (attempt int)`);
      const pongs: number[] = [];
      const write = ({ transaction, attempt }: FlowContext) =>
        client.sql(transaction, `INSERT INTO ${table} VALUES (${attempt})`);
      const bus = await startBus(
        [
          subject((_, context) => handle(() => write(context), context), {
            transactional: true,
            retry: { attempts: 2, delayMs: 0 },
            ...flow,
          }),
          flowOf(Pong, ({ n }) => pongs.push(n), { durable: true, name: 'pongs' }),
        ],
        postgres.bus({ transactions: { run: (work) => client.transaction(work) }, ...more }),
      );
      await bus.conduit.send(new Ping());
      const result = async () => {
        await bus.nexus.idle();
        const rows = await postgres.rows(`SELECT attempt FROM ${table}`);
        return { written: rows.map(({ attempt }) => attempt), pongs, letters: bus.letters };
      };
      return { result };
    }
    const secondOnly = { written: [2], pongs: [2], letters: [] };

    test('only the attempt that passes leaves its writes and its sends', async () => {
      const { result } = await startInbox(async (write, { attempt, send }) => {
        await write();
        await send(new Pong(attempt));
        if (attempt === 1) throw undone;
      });
      expect(await result()).toEqual(secondOnly);
    });

    test('an attempt that swallows an SQL error has failed', async () => {
      const { result } = await startInbox(async (write, { attempt, send, transaction }) => {
        await write();
        await send(new Pong(attempt));
        if (attempt === 1) await client.sql(transaction, 'SELECT 1 / 0').catch(() => {});
      });
      expect(await result()).toEqual(secondOnly);
    });

    test.each(['before', 'after'])(
      'a connection that is lost %s the last statement uses no attempt',
      async (when) => {
        let runs = 0;
        const attempts = `pg_stat_activity WHERE application_name LIKE 'pulsebus %:%'`;
        const { result } = await startInbox(async (write) => {
          if (when === 'after') await write();
          if (runs++ === 0) {
            await postgres.rows(`SELECT pg_terminate_backend(pid) FROM ${attempts}`);
            await until(
              async () => runs > 1 || (await postgres.rows(`SELECT FROM ${attempts}`)).length === 0,
            );
          }
          if (when === 'before') await write();
        });
        expect(await result()).toMatchObject({ written: [1], letters: [] });
      },
    );

    test('what an attempt writes or sends after its timeout does not count', async () => {
      const [retried, tried] = [gate(), gate()];
      const handle = async (write: () => Promise<unknown>, { attempt, send }: FlowContext) => {
        await write();
        if (attempt === 2) return send(new Pong(2)).then(() => retried.open());
        await retried.opened;
        await Promise.allSettled([write(), send(new Pong(1))]);
        tried.open();
      };
      const { result } = await startInbox(handle, { timeoutMs: 700 });
      await tried.opened;
      expect(await result()).toEqual(secondOnly);
    });
  });
});
