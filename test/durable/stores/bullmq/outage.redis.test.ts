import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { bullmqTransport, type BullmqOptions } from 'pulsebus/bullmq';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, makeBus, Ping, startBus } from '../../../support/bus';
import { startRedis, type RedisServer } from '../../../support/redis';
import { end, startConsumer, subject, until } from '../../../conformance/store';
import { recipeOf } from './support';

let server: RedisServer;
const launch = async (settings = {}) =>
  (server = await startRedis({ appendonly: 'yes', appendfsync: 'always', ...settings }));
afterEach(() => server.stop());

const bus = (options: Partial<BullmqOptions> = {}) => ({
  transport: bullmqTransport({
    connection: server.connection,
    sendTimeoutMs: 1500,
    redeliverAfterMs: 1000,
    ...options,
  }),
});
const failedFor = (cause: string) => ({
  code: 'TRANSPORT_FAILED',
  message: expect.stringMatching(new RegExp(`Redis at 127.0.0.1:${server.port}: .*${cause}`)),
});
const succeeds = (promise: Promise<unknown>) =>
  promise.then(
    () => true,
    () => false,
  );

describe.each([
  { state: 'down', cause: 'ECONNREFUSED', begin: 'kill', end: 'restart' },
  { state: 'frozen', cause: 'no answer in 1500 ms', begin: 'freeze', end: 'thaw' },
] as const)('while Redis is $state', ({ cause, begin, end }) => {
  beforeEach(() => launch());

  test('start fails, leaves nothing open, and works later with what was sent', async () => {
    await server[begin]();
    const got: number[] = [];
    const { conduit, nexus } = makeBus([subject(({ n }) => got.push(n))], bus());
    await conduit.send(new Ping(1));
    expect(await failureOf(nexus.start())).toMatchObject(failedFor(cause));
    await server[end]();
    await nexus.start();
    await nexus.idle();
    await nexus.stop();
    expect(got).toEqual([1]);
    const client = new Redis(server.connection);
    await until(async () => /connected_clients:1\b/.test(await client.info('clients')));
    client.disconnect();
  });

  test('calls fail, and then the bus recovers with every accepted pulse', async () => {
    const got = new Set<number>();
    const inMemory: number[] = [];
    const [halfway, go] = [gate(), gate()];
    const handle = async ({ n }: Ping) => {
      if (n >= 50) await (halfway.open(), go.opened);
      got.add(n);
    };
    const { conduit, nexus, letters } = await startBus(
      [subject(handle, { concurrency: 5 }), flowOf(Ping, ({ n }) => inMemory.push(n))],
      bus(),
    );
    await conduit.sendAll(range(100).map((n) => new Ping(n)));
    await halfway.opened;
    await server[begin]();
    go.open();

    const refused = new Ping(100);
    const calls = [conduit.send(refused), nexus.deadLetters.list(), nexus.idle()];
    for (const error of await Promise.all(calls.map(failureOf)))
      expect(error).toMatchObject(failedFor(cause));
    expect(inMemory).toEqual(range(100));

    await server[end]();
    await until(() => succeeds(conduit.send(refused)));
    await nexus.idle();
    expect([...got].sort((a, b) => a - b)).toEqual(range(101));
    expect([inMemory, letters]).toEqual([range(101), []]);
  });

  test('stop returns, and the pulse that was running is delivered again', async () => {
    const began = gate();
    const first = await startBus([subject(() => new Promise(() => began.open()))], bus());
    await first.conduit.send(new Ping(1));
    await began.opened;
    await server[begin]();
    const sent = failureOf(first.conduit.send(new Ping(2)));
    expect(await first.nexus.stop({ timeoutMs: 0 })).toEqual({ undelivered: [] });
    expect(await sent).toMatchObject({ code: 'BUS_CLOSED' });

    await server[end]();
    const got: number[][] = [];
    const record = subject(({ n }, { attempt }) => got.push([n, attempt]));
    await (await startBus([record], bus())).nexus.idle();
    expect(got).toContainEqual([1, 1]);
  });
});

test('a send waits out a restart that is shorter than its deadline', async () => {
  await launch();
  const got = gate<Ping>();
  const { conduit } = await startBus([subject(got.open)], bus({ sendTimeoutMs: 50_000 }));
  server.freeze();
  const sent = conduit.send(new Ping(1));
  await server.restart();
  await sent;
  expect(await got.opened).toEqual(new Ping(1));
});

test('a full Redis fails the send, and says why', async () => {
  await launch();
  const { conduit } = await startBus([subject()], bus({ consume: false }));
  const client = new Redis(server.connection);
  await client.config('SET', 'maxmemory', '1');
  client.disconnect();
  expect(await failureOf(conduit.send(new Ping()))).toMatchObject(failedFor('OOM'));
});

test('start refuses a database that Redis does not have', async () => {
  await launch();
  const { nexus } = makeBus([subject()], bus({ connection: { ...server.connection, db: 99 } }));
  expect(await failureOf(nexus.start())).toMatchObject(failedFor('DB index'));
});

test('no password reaches an error or a log, whether it is wrong or Redis goes away', async () => {
  await launch({ requirepass: 'right-secret' });
  const url = (password: string) => `redis://:${password}@127.0.0.1:${server.port}`;
  const wrong = makeBus([subject()], bus({ connection: url('wrong-secret') }));
  const refused = await failureOf(wrong.nexus.start());
  expect(refused).toMatchObject(failedFor('WRONGPASS'));

  const right = await startBus([subject()], bus({ connection: url('right-secret') }));
  await server.kill();
  const lost = await failureOf(right.conduit.send(new Ping()));
  expect(right.lines).toContainEqual(
    expect.objectContaining({ msg: expect.stringContaining('trouble with its transport') }),
  );
  const shown = inspect([refused, lost, wrong.lines, right.lines], { depth: null });
  expect(shown).not.toContain('secret');
});

test.each(['kill', 'freeze'] as const)(
  'the process exits by itself on SIGTERM after a %s of Redis',
  async (outage) => {
    await launch();
    const consumer = startConsumer({ recipe: () => recipeOf({ connection: server.connection }) });
    await consumer.printed(/started/);
    await server[outage]();
    expect(await end(consumer, 'SIGTERM')).toMatchObject({ code: 0 });
  },
);
