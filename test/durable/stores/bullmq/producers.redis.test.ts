import { randomUUID } from 'node:crypto';
import { FlowProducer } from 'bullmq';
import { gate, range } from '../../../support/async';
import { Ping, startBus } from '../../../support/bus';
import { numbersOf, openStore, pulseOf } from '../../store/support';
import { subject, until, useRedis } from './support';

const redis = useRedis();

function storedPing(n: number, id: string = randomUUID()) {
  const header = { version: 1, type: 'Ping', id, time: Date.now(), correlationId: 'theirs' };
  return { ...header, priority: 0, fields: { n } };
}

describe("another producer's job", () => {
  test('is found by what its text says, whatever its own id', async () => {
    await redis.queue('a').add('Ping', { ...storedPing(1, 'first'), n: 1 });
    await redis.queue('a').add('Ping', { ...storedPing(2, 'second'), n: 2 }, { jobId: 'named' });
    const s = await openStore(redis);
    expect(numbersOf(await s.find({ pulseId: 'second' }))).toEqual([2]);
    expect(numbersOf(await s.find({ correlationId: 'theirs' }, 1))).toEqual([1, 2]);
  });

  test('frees a mark of a duplicate that has no expiry, once it ends', async () => {
    const got: number[] = [];
    const { nexus } = await startBus([subject(({ n }) => got.push(n))], redis.bus());
    for (const n of range(2)) {
      await redis.queue().add('Ping', storedPing(n), { deduplication: { id: 'same' } });
      await nexus.idle();
    }
    expect(got).toEqual([0, 1]);
  });

  test('is not lost if it goes back while the queue is paused', async () => {
    const s = await openStore(redis);
    for (const n of range(2)) await redis.queue('a').add('Ping', { n });
    const [claim] = await s.claim({ count: 1 });
    await redis.queue('a').pause();
    await s.settle(claim!, { state: 'waiting' });
    await redis.queue('a').resume();
    expect(numbersOf(await s.claim())).toEqual([0, 1]);
  });

  test('repeats if a job scheduler made it', async () => {
    let runs = 0;
    await startBus([subject(() => runs++)], redis.bus());
    await redis.queue().upsertJobScheduler('often', { every: 50 }, { data: storedPing(0) });
    await until(() => runs >= 3);
    expect(await redis.queue().getJobSchedulersCount()).toBe(1);
  });

  test('lets its parent go on', async () => {
    const { nexus } = await startBus([subject()], redis.bus());
    const producer = new FlowProducer({ connection: redis.client(), prefix: redis.prefix() });
    const children = [{ name: 'Ping', queueName: 'subject', data: storedPing(0) }];
    await producer.add({ name: 'parent', queueName: 'parents', children });
    await nexus.idle();
    expect(await redis.queue('parents').getWaitingCount()).toBe(1);
  });
});

test("the limits that BullMQ's tools set on a queue hold", async () => {
  const s = await openStore(redis);
  await s.add(...range(5).map((n) => pulseOf(n)));
  await redis.queue('a').setGlobalConcurrency(2);
  expect(await s.claim()).toHaveLength(2);
  expect(await s.claim()).toHaveLength(0);
});

test("BullMQ's tools read a dead letter, and can retry it", async () => {
  const again = gate();
  let runs = 0;
  const handle = () => (runs++ === 0 ? Promise.reject(new Error('no')) : again.open());
  const { conduit, nexus } = await startBus([subject(handle)], redis.bus());
  await conduit.send(new Ping(7));
  await nexus.idle();
  const [job] = await redis.queue().getFailed();
  expect(job).toMatchObject({
    data: { fields: { n: 7 } },
    attemptsMade: 1,
    failedReason: expect.stringContaining('"message":"no"'),
    stacktrace: [expect.stringContaining('Error: no')],
    finishedOn: expect.any(Number),
  });
  await job!.retry();
  await again.opened;
});
