import { bullmqTransport } from 'pulsebus/bullmq';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { startRedis, type RedisServer } from '../../support/redis';
import { testDeadLetters } from './letters-suite';
import { eventually, serve } from './support';

let redis: RedisServer;
let buses = 0;
beforeAll(async () => (redis = await startRedis()));
afterAll(() => redis.stop());

testDeadLetters(async () =>
  bullmqTransport({ connection: redis.connection, prefix: `bus${++buses}` }),
);

test('shows the problem, and the letters in memory, while Redis is down', async () => {
  const own = await startRedis();
  const fail = () => Promise.reject(new Error('No'));
  const { nexus, conduit } = await startBus(
    [flowOf(Ping, fail, { name: 'pings', durable: true }), flowOf(Pong, fail)],
    { transport: bullmqTransport({ connection: own.connection, sendTimeoutMs: 1000 }) },
  );
  await conduit.send(new Pong());
  await nexus.idle();
  await own.stop();
  const { overview, read } = await serve(nexus);
  await eventually(async () => expect((await overview()).problems.join()).toContain('Redis'));
  expect(await read('letters', { limit: 50 })).toMatchObject({
    letters: [{ pulseType: 'Pong' }],
    problem: expect.stringContaining('Could not read the dead letters'),
  });
});
