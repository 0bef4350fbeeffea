import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { bullmqTransport } from 'pulsebus/bullmq';
import { gate, range } from '../../../support/async';
import { failureOf, makeBus, Ping, startBus } from '../../../support/bus';
import { subject, until, useRedis } from './support';

const redis = useRedis();

test('a pulse counts as a duplicate for 24 hours', async () => {
  const { conduit } = await startBus([subject()], redis.bus());
  const ping = new Ping();
  await conduit.send(ping);
  const left = await redis.client().pttl(`${redis.prefix()}:subject:de:${ping.pulseId}`);
  expect(left).toBeGreaterThan(86_400_000 - 60_000);
});

test('finished jobs leave nothing but their duplicate marks', async () => {
  const failOnce = subject(
    (_, { attempt }) => (attempt === 1 ? Promise.reject(new Error('no')) : undefined),
    { concurrency: Infinity, retry: { attempts: 2, delayMs: 1 } },
  );
  const { conduit, nexus } = await startBus([failOnce], redis.bus());
  await conduit.sendAll(range(50).map((n) => new Ping(n)));
  await nexus.idle();
  const keys = await redis.client().keys(`${redis.prefix()}:*`);
  const bookkeeping = /:(@.*|de:.*|id|meta|events|marker|pc|stalled|stalled-check)$/;
  expect(keys.filter((key) => !bookkeeping.test(key))).toEqual([]);
  expect(nexus.stats().flows.subject).toMatchObject({ handled: 50 });
});

test('takes a URL, options with a URL, or a client, which it leaves open', async () => {
  const { host, port } = redis.server().connection;
  const client = new Redis({ host, port, db: 2, commandTimeout: 50_000 });
  const url = `redis://${host}:${port}/2`;
  for (const connection of [url, new URL(url), { url }, client]) {
    const transport = bullmqTransport({ connection, consume: false });
    const { conduit, nexus } = await startBus([subject()], { transport });
    await conduit.send(new Ping());
    await nexus.stop();
  }
  expect(await client.zcard('pulsebus:subject:prioritized')).toBe(4);
  client.disconnect();
});

test.each([0, 600_000])('a send with a delay of %i stores what Queue.add would', async (delay) => {
  const { conduit } = await startBus([subject()], redis.bus({ consume: false }));
  const ping = new Ping();
  await conduit.send(ping, { delayMs: delay });
  const [ours] = await redis.queue().getJobs();
  const deduplication = { id: ping.pulseId, ttl: 86_400_000 };
  const options = {
    priority: 2 ** 20,
    deduplication,
    timestamp: ours!.timestamp,
    ...(delay && { delay }),
  };
  await redis.queue('plain').add('Ping', ours!.data, options);

  const dump = async (queue: string) => {
    const [client, key] = [redis.client(), `${redis.prefix()}:${queue}:`];
    const job = await client.hgetall(`${key}1`);
    const opts = { ...JSON.parse(job.opts!), timestamp: undefined };
    const sets = ['prioritized', 'delayed', 'marker'].map((set) =>
      client.zrange(key + set, '0', '-1', 'WITHSCORES'),
    );
    const events = (await client.xrange(`${key}events`, '-', '+')).map(([, fields]) => fields);
    return {
      ...job,
      opts,
      sets: await Promise.all(sets),
      events,
      mark: await client.get(`${key}de:${ping.pulseId}`),
    };
  };
  const [stored, expected] = [await dump('subject'), await dump('plain')];
  // BullMQ 5 also writes its default of `attempts`.
  delete expected.opts.attempts;
  expect(stored).toEqual(expected);
});

test("a queue that BullMQ's tools pause gives nothing until they resume it", async () => {
  const go = gate();
  const got: number[] = [];
  const { conduit, nexus } = await startBus(
    [subject(({ n }) => (got.push(n), go.opened))],
    redis.bus(),
  );
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await until(() => got.length === 1);
  await redis.queue().pause();
  go.open();
  await until(async () => (await redis.queue().getActiveCount()) === 0);
  expect(got).toEqual([1]);
  await redis.queue().resume();
  await nexus.idle();
  expect(got).toEqual([1, 2]);
});

test('a release of BullMQ that names its keys otherwise is refused at start', async () => {
  const keys = { get: () => ({}), set() {}, configurable: true };
  Object.defineProperty(Queue.prototype, 'keys', keys);
  const failure = await failureOf(makeBus([subject()], redis.bus()).nexus.start()).finally(() =>
    Reflect.deleteProperty(Queue.prototype, 'keys'),
  );
  expect(failure).toMatchObject({
    code: 'MISSING_PEER',
    message: expect.stringContaining('key "marker"'),
  });
});
