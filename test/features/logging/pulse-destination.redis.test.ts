import { Container } from 'inversify';
import { pino } from 'pino';
import { Conduit, LogPulse, pulseDestination } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { gate } from '../../support/async';
import { flowOf, Ping, startBus } from '../../support/bus';
import { startRedis, type RedisServer } from '../../support/redis';

let redis: RedisServer;
beforeAll(async () => (redis = await startRedis()));
afterAll(() => redis.stop());

it("makes no pulse of the lines of a log flow's durable follow-up", async () => {
  const container = new Container();
  const logger = pino(
    {},
    pulseDestination(() => container.get(Conduit)),
  );
  const alerted = gate();
  const { nexus } = await startBus(
    [
      flowOf(LogPulse, (_, { send }) => send(new Ping())),
      flowOf(Ping, () => alerted.open(logger.info('alerted')), { name: 'alert', durable: true }),
    ],
    { logger, transport: bullmqTransport({ connection: redis.connection }) },
    container,
  );
  logger.error('first');
  await alerted.opened;
  expect(nexus.stats().sent).toBe(2);
  await nexus.stop();
});
