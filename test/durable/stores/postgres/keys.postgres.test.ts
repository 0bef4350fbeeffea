import { setImmediate } from 'node:timers/promises';
import { Pulse, type FlowContext } from 'pulsebus';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, Ping, startBus } from '../../../support/bus';
import { subject, until, usePostgres } from './support';

const postgres = usePostgres({ autovacuum: 'off' });
const sendEach = (conduit: { send(pulse: Pulse): Promise<void> }, numbers: number[]) =>
  Promise.all(numbers.map((n) => conduit.send(new Ping(n))));

test("three buses run each key's pulses one at a time and in order, retries included", async () => {
  const keys = 7;
  const done = range(keys).map(() => [] as number[]);
  const running = new Set<number>();
  let [overlaps, most] = [0, 0];
  const handle = async ({ n }: Ping, { attempt }: FlowContext) => {
    if (running.has(n % keys)) overlaps++;
    most = Math.max(most, running.add(n % keys).size);
    await setImmediate();
    running.delete(n % keys);
    if (n % 11 === 0 && attempt === 1) throw new Error('once');
    done[n % keys]!.push(n);
  };
  const retry = { attempts: 2, delayMs: 5 };
  const flow = () => subject(handle, { key: ({ n }) => n % keys, concurrency: 3, retry });
  const buses = await Promise.all(range(3).map(() => startBus([flow()], postgres.bus())));
  for (const part of range(6))
    await sendEach(
      buses[part % 3]!.conduit,
      range(70).map((n) => 70 * part + n),
    );
  await buses[0]!.nexus.idle();
  expect(done).toEqual(range(keys).map((key) => range(60).map((n) => n * keys + key)));
  expect([overlaps, most > 1]).toEqual([0, true]);
});

test('the order is that of the sends, not of the BEGINs, and no priority changes it', async () => {
  const got: number[] = [];
  const flow = subject(({ n }) => got.push(n), { key: () => '' });
  const { conduit, nexus } = await startBus([flow], postgres.bus());
  nexus.pause('subject');
  const transaction = await postgres.pool().connect();
  await transaction.query('BEGIN');
  await conduit.send(new Ping(0));
  for (const n of [1, 2, 3]) await conduit.send(new Ping(n), { transaction, priority: n });
  await transaction.query('COMMIT');
  transaction.release();
  nexus.resume('subject');
  await nexus.idle();
  expect(got).toEqual(range(4));
});

test('a dead letter frees its key, a replay goes behind, and a delayed pulse holds up none', async () => {
  const got: number[] = [];
  const flow = subject(({ n }) => got.push(n) === 1 && Promise.reject(new Error('no')), {
    key: () => 'k'.repeat(10_000),
  });
  const { conduit, nexus } = await startBus([flow], postgres.bus());
  await conduit.send(new Ping(9), { delayMs: 3650 * 86_400_000 });
  await sendEach(conduit, [0, 1]);
  await nexus.idle();
  nexus.pause('subject');
  await conduit.send(new Ping(2));
  await nexus.deadLetters.replay();
  nexus.resume('subject');
  await nexus.idle();
  expect(got).toEqual([0, 1, 2, 0]);
});

test('a key that is stuck with a long backlog holds up no other', async () => {
  const go = gate();
  const got: number[] = [];
  const flow = subject(({ n }) => (n < 0 ? go.opened : got.push(n)), {
    key: ({ n }) => n,
    concurrency: 2,
  });
  const { conduit } = await startBus([flow], postgres.bus());
  await sendEach(conduit, [...range(3000).map(() => -1), ...range(50)]);
  await until(() => got.length === 50);
  expect(new Set(got)).toEqual(new Set(range(50)));
});

test('a claim reads as little of a long backlog as of a short one, with stale statistics', async () => {
  const { conduit, nexus } = await startBus(
    [subject(() => {}, { key: ({ n }) => n % 10 })],
    postgres.bus({ consume: false, sendTimeoutMs: 50_000 }),
  );
  const client = await postgres.pool().connect();
  const table = `${postgres.schema()}.pulsebus_pulse`;
  const blocksRead = async () => {
    const request = {
      flow: 'subject',
      count: 10,
      bytes: 1e6,
      lease_ms: 1,
      skip: {},
      needs_keys: true,
      token: 'a',
    };
    const claim = `SELECT ${postgres.schema()}.pulsebus_dispatch('claim', '${JSON.stringify(request)}')`;
    const explain = `BEGIN; EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${claim};
      SELECT FROM ${table} WHERE state = 'running'; ROLLBACK`;
    const [, explained, running] = (await client.query(explain)) as any;
    expect(running.rowCount).toBe(10);
    const { Plan } = explained.rows[0]['QUERY PLAN'][0];
    return Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'];
  };
  await client.query(`ANALYZE ${table}`);
  await sendEach(conduit, range(300));
  await blocksRead();
  const short = await blocksRead();
  await sendEach(conduit, range(10_000));
  await Promise.all(range(10_000).map((n) => conduit.send(new Ping(n), { delayMs: 86_400_000 })));
  await nexus.stop();
  expect(await blocksRead().finally(() => client.release())).toBeLessThan(2 * short);
});

test('a rate limit that gives pulses back keeps their order', async () => {
  const got: number[][] = [[], [], []];
  const flow = subject(({ n }, { attempt }) => got[n % 3]!.push(n * attempt), {
    key: ({ n }) => n % 3,
    concurrency: 3,
    rateLimit: { limit: 2, perMs: 20 },
  });
  const { conduit, nexus } = await startBus([flow], postgres.bus());
  await sendEach(conduit, range(30));
  await nexus.idle();
  expect(got).toEqual(range(3).map((key) => range(10).map((n) => 3 * n + key)));
});

test.each([
  ['gains', undefined, () => 'one'],
  ['loses', () => 'one', undefined],
])('a flow that %s its key takes its backlog along', async (_, before, after) => {
  const old = await startBus(
    [subject(() => {}, { key: before })],
    postgres.bus({ consume: false }),
  );
  await sendEach(old.conduit, range(210));
  const got: number[] = [];
  const handle = ({ n }: Ping) => setImmediate().then(() => got.push(n));
  const flow = subject(handle, { key: after, concurrency: after ? 4 : 1 });
  const { conduit, nexus } = await startBus([flow], postgres.bus());
  await conduit.send(new Ping(210));
  await nexus.idle();
  // A sender of the old release may still be running.
  await old.conduit.send(new Ping(211));
  await nexus.idle();
  expect(got).toEqual(range(212));
});

test('a key that cannot be had fails the send', async () => {
  const flow = subject(() => {}, { key: () => undefined as never });
  const { conduit } = await startBus([flow], postgres.bus());
  expect(await failureOf(conduit.send(new Ping()))).toMatchObject({ code: 'INVALID_OPTION' });
});

test("another service's pulses, sent in a transaction, keep the order of the subscriber's key", async () => {
  class Moved extends Pulse {
    constructor(
      readonly account: string,
      readonly n: number,
    ) {
      super();
    }
  }
  const go = gate();
  const got: string[] = [];
  const handle = ({ account, n }: Moved) => {
    got.push(account + n);
    return account === 'a' && go.opened;
  };
  const options = { durable: true, name: 'far', subscribe: true, concurrency: 4 };
  const { nexus } = await startBus(
    [flowOf(Moved, handle, { ...options, key: 'account' })],
    postgres.bus(),
  );
  const { conduit } = await startBus([], { ...postgres.bus(), publishes: [Moved] });
  const transaction = await postgres.pool().connect();
  await transaction.query('BEGIN');
  for (const n of range(3))
    for (const account of 'ab') await conduit.send(new Moved(account, n), { transaction });
  await transaction.query('COMMIT');
  transaction.release();
  await until(() => got.includes('b2'));
  expect(got).toEqual(['a0', 'b0', 'b1', 'b2']);
  go.open();
  await nexus.idle();
  expect(got.slice(4)).toEqual(['a1', 'a2']);
});
