import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import type { FlowContext, FlowOptions } from 'pulsebus';
import { bullmqTransport, type BullmqOptions } from 'pulsebus/bullmq';
import { flowOf, Ping } from '../support/bus';
import { startRedis, type RedisServer } from '../support/redis';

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
  return {
    server: () => server,
    client: () => client,
    prefix: () => prefix,
    /** Bus options that put durable flows on this server. */
    bus: (options: Partial<BullmqOptions> = {}) => ({
      transport: bullmqTransport({ connection: server.connection, prefix, ...options }),
    }),
    /** A flow's queue, as any other user of BullMQ sees it. */
    queue: (name = 'subject') => new Queue(name, { connection: client, prefix }),
  };
}

/** A durable flow of pings, called "subject". */
export const subject = (
  handle: (ping: Ping, context: FlowContext) => unknown = () => {},
  options: FlowOptions<Ping> = {},
) => flowOf(Ping, handle, { name: 'subject', durable: true, ...options });

/** For a state in Redis, or in another process, that no event announces. */
export async function until(holds: () => unknown) {
  const deadline = Date.now() + 50_000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${String(holds)}`);
    await setTimeout(10);
  }
}
