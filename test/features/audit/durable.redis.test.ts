import { AuditFlow } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { flowOf, Ping } from '../../support/bus';
import { startRedis, type RedisServer } from '../../support/redis';
import { startStored } from './stored/support';
import { linesOf, numbersIn, startAudited } from './support';

let redis: RedisServer;
beforeAll(async () => (redis = await startRedis()));
afterAll(() => redis.stop());

const options = () => ({ transport: bullmqTransport({ connection: redis.connection }) });

test("a durable flow's dead letter adds a line, and its pulse has only one", async () => {
  const fail = () => Promise.reject(new Error('no funds'));
  const flows = [flowOf(Ping, fail, { name: 'charge', durable: true })];
  const { conduit, nexus, file } = await startAudited({ outcomes: true }, flows, options());
  const ping = new Ping();
  await conduit.send(ping, { correlationId: 'request' });
  await nexus.idle();
  await nexus.stop();
  const ids = { pulseId: ping.pulseId, correlationId: 'request' };
  expect(linesOf(file)).toMatchObject([
    { ...ids, msg: 'Pulse' },
    { ...ids, msg: 'Dead letter', flow: 'charge', error: { message: 'no funds' } },
  ]);
});

test('a trail that is itself durable writes each pulse once', async () => {
  const { conduit, nexus, file } = await startAudited(
    {},
    [[AuditFlow, { name: 'audit', durable: true }]],
    { ...options(), pulses: [Ping] },
  );
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await nexus.idle();
  await nexus.stop();
  expect(numbersIn(file)).toEqual([1, 2]);
});

test('a stored trail is refused, with the reason', async () => {
  await expect(startStored(options())).rejects.toThrow('Redis can neither join your transaction');
});
