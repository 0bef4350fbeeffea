import { Redis } from 'ioredis';
import { bullmqTransport } from 'pulsebus/bullmq';
import { range } from '../support/async';
import { Ping, startBus } from '../support/bus';
import { subject, useRedis } from './support';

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
