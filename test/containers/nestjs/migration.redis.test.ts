// The queue of docs/start/migrating.md runs on @nestjs/bullmq and on pulsebus, and must end alike.
import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Test } from '@nestjs/testing';
import type { Job, Queue } from 'bullmq';
import { OnPulse, type FlowContext } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { gate } from '../../support/async';
import { Ping } from '../../support/bus';
import { LOOPBACK, startRedis, type RedisServer } from '../../support/redis';
import { compile, logger, seen, withBus } from './support';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

type Work = (n: number, attempt: number) => void;

/** With no `work`, the app only sends. */
async function onBullmq(work?: Work) {
  @Processor('receipts')
  class Receipts extends WorkerHost {
    async process(job: Job<{ n: number }>) {
      work!(job.data.n, job.attemptsMade + 1);
    }
  }
  const imports = [
    BullModule.forRoot({ connection: { host: LOOPBACK, port: redis.port } }),
    BullModule.registerQueue({ name: 'receipts', defaultJobOptions: { attempts: 2 } }),
  ];
  const builder = Test.createTestingModule({ imports, providers: work ? [Receipts] : [] });
  const app = await (await builder.setLogger(logger).compile()).init();
  const queue = app.get<Queue>(getQueueToken('receipts'));
  return {
    app,
    send: (n: number) => queue.add('receipt', { n }),
    failures: async () => (await queue.getFailed()).map(({ data }) => data.n),
  };
}

async function onPulsebus(work?: Work) {
  class Receipts {
    @OnPulse(Ping, { durable: true, name: 'receipts', retry: { attempts: 2, delayMs: 0 } })
    send({ n }: Ping, { attempt }: FlowContext) {
      work!(n, attempt);
    }
  }
  const connection = { host: LOOPBACK, port: redis.port };
  const transport = bullmqTransport({ connection, consume: work !== undefined });
  const { app, conduit, nexus } = await compile(withBus({ providers: [Receipts] }, { transport }));
  await app.init();
  return {
    app,
    send: (n: number) => conduit.send(new Ping(n)),
    failures: async () => (await nexus.deadLetters.list()).map(({ pulse }) => (pulse as Ping).n),
  };
}

test.each([onBullmq, onPulsebus])(
  '%p keeps jobs for a later process, retries them, and keeps the one that fails',
  async (boot) => {
    const sender = await boot();
    for (const n of [1, 2, 3]) await sender.send(n);
    await sender.app.close();

    const done = gate();
    const worker = await boot((n, attempt) => {
      if (seen.push(`${n}.${attempt}`) === 5) done.open();
      if (attempt < n) throw new Error('The printer is busy');
    });
    await done.opened;
    await worker.app.close();

    const reader = await boot();
    expect(await reader.failures()).toEqual([3]);
    await reader.app.close();
    expect(seen.sort()).toEqual(['1.1', '2.1', '2.2', '3.1', '3.2']);
  },
);
