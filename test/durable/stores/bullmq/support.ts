import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { bullmqTransport, type BullmqOptions } from 'pulsebus/bullmq';
import { startRedis, type RedisServer } from '../../../support/redis';

export { subject, until } from '../../../conformance/store';

/** A server for the file's tests, and a prefix of its own for each test. */
export function useRedis(settings?: Record<string, string>) {
  let server: RedisServer;
  let client: Redis;
  let prefix: string;
  beforeAll(async () => {
    server = await startRedis(settings);
    client = new Redis({ ...server.connection, password: settings?.requirepass });
  });
  beforeEach(() => void (prefix = randomUUID()));
  afterAll(() => {
    client.disconnect();
    return server.stop();
  });
  /** A flow's queue, as any other user of BullMQ sees it. */
  const queue = (name = 'subject') => new Queue(name, { connection: client, prefix });
  return {
    server: () => server,
    client: () => client,
    prefix: () => prefix,
    /** Bus options that put durable flows on this server. */
    bus: (options: Partial<BullmqOptions> = {}) => ({
      transport: bullmqTransport({ connection: server.connection, prefix, ...options }),
    }),
    queue,
    recipe: () => recipeOf({ connection: server.connection, prefix }),
    countWaiting: (flow: string) => queue(flow).count(),
    async plant(flow: string, text: string) {
      const { id } = await queue(flow).add('job', {});
      await client.hset(`${prefix}:${flow}:${id}`, 'data', text);
    },
  };
}

export const recipeOf = (options: BullmqOptions) => ({
  entryPoint: 'pulsebus/bullmq',
  factory: 'bullmqTransport',
  options,
});
