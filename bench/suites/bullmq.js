// Durable flows against bare BullMQ, each on a redis-server of its own.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { startRedis } from '../../scripts/redis.mjs';
import { load, RELEASED, toReleased } from '../package-under-test.js';

const WARM_UP = 2000;
const COUNT = 8000;
const order = (n) => ({ orderId: `order-${n}`, customer: 'c-1042', total: 19.99, items: [1, 2] });

async function withRedis(work) {
  const { host, port, stop } = await startRedis(tmpdir());
  try {
    return await work({ host, port });
  } finally {
    await stop();
  }
}

// A side gives `send(n)`, `consume()`, which begins to call `handle`, and `close()`.
const bare = (jobOptions) => async (connection, concurrency, handle) => {
  const { Queue, Worker } = await import('bullmq');
  const options = { connection, prefix: 'bench' };
  const queue = new Queue('orders', options);
  const worker = new Worker('orders', async ({ data }) => handle(data), {
    ...options,
    concurrency,
    autorun: false,
    removeOnComplete: { count: 0 },
  });
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
  return {
    send: (n) => queue.add('OrderPlaced', order(n), jobOptions()),
    consume: () => void worker.run(),
    close: () => Promise.all([worker.close(), queue.close()]),
  };
};

async function pulsebus(connection, concurrency, handle) {
  const { startDurable } = await import('../bus/durable.js');
  const { bullmqTransport } = load('pulsebus/bullmq');
  const transport = bullmqTransport({ connection, prefix: 'bench' });
  const side = await startDurable(transport, { concurrency }, handle);
  return { ...side, send: (n) => side.send(order(n)) };
}

async function sendMany(side, from, to, senders) {
  let next = from;
  const sender = async () => {
    while (next < to) await side.send(next++);
  };
  await Promise.all(Array.from({ length: senders }, sender));
}

const rateSince = (start) => COUNT / ((performance.now() - start) / 1000);

const sending = (open, senders) => () =>
  withRedis(async (connection) => {
    const side = await open(connection, 1, assert.fail);
    await sendMany(side, 0, WARM_UP, senders);
    const start = performance.now();
    await sendMany(side, WARM_UP, WARM_UP + COUNT, senders);
    const rate = rateSince(start);
    await side.close();
    const { Queue } = await import('bullmq');
    const queue = new Queue('orders', { connection, prefix: 'bench' });
    assert.equal(await queue.count(), WARM_UP + COUNT);
    await queue.close();
    return rate;
  });

const consuming = (open, concurrency) => () =>
  withRedis(async (connection) => {
    const seen = new Set();
    let start, finish;
    const finished = new Promise((resolve) => (finish = resolve));
    const side = await open(connection, concurrency, ({ orderId }) => {
      seen.add(orderId);
      if (seen.size === WARM_UP) start = performance.now();
      if (seen.size === WARM_UP + COUNT) finish(rateSince(start));
    });
    await sendMany(side, 0, WARM_UP + COUNT, 100);
    side.consume();
    const rate = await finished;
    await side.close();
    return rate;
  });

const SAME = 'BullMQ with priority and deduplication';
const sides = {
  pulsebus,
  [RELEASED]: pulsebus,
  'bare BullMQ': bare(() => undefined),
  [SAME]: bare(() => ({ priority: 2 ** 20, deduplication: { id: randomUUID(), ttl: 86_400_000 } })),
};

const compare = (title, measure, width, atLeast = 0.85) => ({
  title,
  unit: 'pulses/s',
  contenders: Object.fromEntries(
    Object.entries(sides).map(([name, open]) => [name, measure(open, width)]),
  ),
  targets: [
    { name: 'pulsebus / bare', value: (m) => m.pulsebus / m['bare BullMQ'], atLeast },
    { name: 'pulsebus / the same job options', value: (m) => m.pulsebus / m[SAME] },
    toReleased({ atLeast: 0.95 }),
  ],
});

export const cases = [
  compare('send, one at a time', sending, 1),
  compare('send, 100 at a time', sending, 100, 1.2),
  compare('consume, concurrency 1', consuming, 1),
  compare('consume, concurrency 50', consuming, 50),
];
