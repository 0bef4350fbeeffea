// Durable flows against graphile-worker and pg-boss's own work(), each on a PostgreSQL of its own
// with the default settings, fsync included.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { startPostgres } from '../../scripts/postgres.mjs';

const CONCURRENCY = 20;
const order = (n, keys) => ({
  n,
  account: `a-${keys ? n % keys : n}`,
  total: 19.99,
  items: [1, 2],
});

// A side gives `send(order, client?)`, `consume()`, which begins to call `handle`, and `close()`.
async function pulsebus(connection, isKeyed, handle) {
  const { startDurable } = await import('../bus/durable.js');
  const { postgresTransport } = await import('../../dist/durable/stores/postgres/index.js');
  const options = { concurrency: CONCURRENCY, key: isKeyed ? 'account' : undefined };
  const side = await startDurable(postgresTransport({ connection }), options, handle);
  return { ...side, send: (fields, transaction) => side.send(fields, { transaction }) };
}

const graphile = (worker) => async (connectionString, isKeyed, handle) => {
  const { Logger, makeWorkerUtils, run } = await import('graphile-worker');
  const options = { connectionString, logger: new Logger(() => () => {}), maxPoolSize: 24 };
  const utils = await makeWorkerUtils(options);
  await utils.migrate();
  let runner;
  return {
    send: (fields, client) =>
      client
        ? client.query(`SELECT graphile_worker.add_job('orders', $1)`, [fields])
        : utils.addJob('orders', fields, { queueName: isKeyed ? fields.account : undefined }),
    async consume() {
      runner = await run({
        ...options,
        concurrency: CONCURRENCY,
        noHandleSignals: true,
        taskList: { orders: async (fields) => handle(fields) },
        preset: { worker },
      });
    },
    close: () => Promise.all([runner?.stop(), utils.release()]),
  };
};

async function pgBossWork(connectionString, isKeyed, handle) {
  const { PgBoss } = await import('pg-boss');
  const boss = await new PgBoss({ connectionString, max: 24, useListenNotify: true }).start();
  const policy = isKeyed ? 'key_strict_fifo' : 'standard';
  await boss.createQueue('orders', { policy, notify: true });
  return {
    send: (fields, client) =>
      boss.send('orders', fields, {
        ...(isKeyed && { singletonKey: fields.account }),
        ...(client && { db: { executeSql: (text, values) => client.query(text, values) } }),
      }),
    async consume() {
      // Left alone, each worker would sleep after every job.
      for (let count = 0; count < CONCURRENCY; count++) {
        const id = await boss.work('orders', async ([{ data }]) => {
          handle(data);
          boss.notifyWorker(id);
        });
      }
    },
    close: () => boss.stop({ graceful: false }),
  };
}

async function withSide(open, isKeyed, handle, work) {
  const server = await startPostgres();
  const client = new pg.Client(server.url);
  try {
    await client.connect();
    const side = await open(server.url, isKeyed, handle);
    const figure = await work(side, client);
    await side.close();
    return figure;
  } finally {
    await client.end();
    await server.stop();
  }
}

/** Each key's orders come from one sender, so they are sent in the order of their numbers. */
function sendMany(side, from, to, keys) {
  const senders = Math.min(keys ?? Infinity, 100);
  const sender = async (_, first) => {
    for (let n = from + first; n < to; n += senders) await side.send(order(n, keys));
  };
  return Promise.all(Array.from({ length: senders }, sender));
}

const rateSince = (start, count) => count / ((performance.now() - start) / 1000);

const sending = (open) => () => {
  const [warmUp, count] = [1000, 6000];
  const seen = new Set();
  return withSide(
    open,
    false,
    ({ n }) => seen.add(n),
    async (side) => {
      await sendMany(side, 0, warmUp);
      const start = performance.now();
      await sendMany(side, warmUp, warmUp + count);
      const rate = rateSince(start, count);
      await side.consume();
      while (seen.size < warmUp + count) await setTimeout(50);
      return rate;
    },
  );
};

/** The rate at which a backlog drains, after its first tenth. `isOrdered` has the key order checked. */
const consuming =
  (open, { count = 10_000, keys, isOrdered } = {}) =>
  () => {
    const seen = new Set();
    let start, finish;
    const finished = new Promise((resolve) => (finish = resolve));
    let early = 0;
    const handle = ({ n }) => {
      if (keys && n >= keys && !seen.has(n - keys)) early++;
      seen.add(n);
      if (seen.size === count / 10) start = performance.now();
      if (seen.size === count) finish(rateSince(start, count * 0.9));
    };
    return withSide(open, keys !== undefined, handle, async (side, client) => {
      await sendMany(side, 0, count, keys);
      // Autovacuum would, at some point in the run.
      await client.query('ANALYZE');
      await side.consume();
      const rate = await finished;
      if (isOrdered) assert.equal(early, 0);
      return rate;
    });
  };

const latency = (open) => () => {
  let handled;
  return withSide(
    open,
    false,
    () => handled(performance.now()),
    async (side, client) => {
      await side.consume();
      const times = [];
      for (let n = 0; n < 300; n++) {
        await setTimeout(10);
        const handledAt = new Promise((resolve) => (handled = resolve));
        await client.query('BEGIN');
        await side.send(order(n), client);
        const start = performance.now();
        await client.query('COMMIT');
        times.push((await handledAt) - start);
      }
      return times.slice(100).sort((a, b) => a - b)[100];
    },
  );
};

const peers = { 'graphile-worker': graphile({}), 'pg-boss work()': pgBossWork };
/** Not its default. It is shown beside the others, since it too claims and completes in groups. */
const TUNED = 'graphile-worker with its batching on';
const batching = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
const figuresOf = (medians) => Object.keys(peers).map((name) => medians[name]);

const contenders = (measure, options) => ({
  pulsebus: measure(pulsebus, { ...options, isOrdered: true }),
  ...Object.fromEntries(
    Object.entries(peers).map(([name, open]) => [name, measure(open, options)]),
  ),
});

const twiceTheBest = {
  name: 'pulsebus / the best peer',
  value: (m) => m.pulsebus / Math.max(...figuresOf(m)),
  atLeast: 2,
};

const backlogs = (keys) => ({
  title: `a backlog with ${keys.toLocaleString('en')} keys`,
  unit: 'pulses/s',
  contenders: {
    '10,000': consuming(pulsebus, { keys, isOrdered: true }),
    '100,000': consuming(pulsebus, { keys, isOrdered: true, count: 100_000 }),
  },
  targets: [{ name: '100,000 / 10,000', value: (m) => m['100,000'] / m['10,000'], atLeast: 1 / 3 }],
});

export const cases = [
  {
    title: 'consume, concurrency 20',
    unit: 'pulses/s',
    contenders: { ...contenders(consuming), [TUNED]: consuming(graphile(batching)) },
    targets: [twiceTheBest, { name: `pulsebus / ${TUNED}`, value: (m) => m.pulsebus / m[TUNED] }],
  },
  {
    title: 'consume by key, concurrency 20, 1,000 keys',
    unit: 'pulses/s',
    contenders: contenders(consuming, { keys: 1000, count: 5000 }),
    targets: [twiceTheBest],
  },
  {
    title: 'send, 100 at a time',
    unit: 'pulses/s',
    contenders: contenders(sending),
    targets: [twiceTheBest],
  },
  {
    title: 'from commit to handler, median',
    unit: 'ms',
    contenders: contenders(latency),
    targets: [
      {
        name: 'pulsebus / the best peer',
        value: (m) => m.pulsebus / Math.min(...figuresOf(m)),
        atMost: 2,
      },
    ],
  },
  backlogs(1000),
  backlogs(10),
];
