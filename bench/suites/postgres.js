// Durable flows against graphile-worker and DBOS, each on a PostgreSQL of its own
// with the default settings, fsync included.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import pg from 'pg';
import { load, RELEASED, toReleased } from '../package-under-test.js';
import { dbosQueue } from '../postgres/dbos.js';
import { copyPulses, withServer } from '../postgres/server.js';

const CONCURRENCY = 20;
const order = (n, keys) => ({
  n,
  account: `a-${keys ? n % keys : n}`,
  total: 19.99,
  items: [1, 2],
});

// A side gives `send(order, client?)`, `consume()`, which begins to call `handle`, and `close()`.
// One that is slow to send may give `sendAll(orders)`, for a backlog that is stored before the clock starts.
async function pulsebus(connection, isKeyed, handle) {
  const { startDurable } = await import('../bus/durable.js');
  const { postgresTransport } = load('pulsebus/postgres');
  const options = { concurrency: CONCURRENCY, key: isKeyed ? 'account' : undefined };
  const side = await startDurable(postgresTransport({ connection }), options, handle);
  return {
    ...side,
    send: (fields, transaction) => side.send(fields, { transaction }),
    sendLater: (fields) => side.send(fields, { delayMs: 86_400_000 }),
  };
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
    sendAll: (orders) =>
      utils.addJobs(
        orders.map((payload) => ({
          identifier: 'orders',
          payload,
          queueName: isKeyed ? payload.account : undefined,
        })),
      ),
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

const withSide = (open, { isKeyed = false, handle, prepare }, work) =>
  withServer(async (url, client) => {
    await prepare?.(url, client);
    const side = await open(url, isKeyed, handle);
    const figure = await work(side, client, url);
    await side.close();
    return figure;
  });

/** Each key's orders come from one sender, so they are sent in the order of their numbers. */
function sendMany(side, from, to, keys) {
  const senders = Math.min(keys ?? Infinity, 100);
  const sender = async (_, first) => {
    for (let n = from + first; n < to; n += senders) await side.send(order(n, keys));
  };
  return Promise.all(Array.from({ length: senders }, sender));
}

/** Sends one delayed pulse for each key, and copies them. */
async function storeDelayed(url, client, keys, total) {
  const side = await pulsebus(url, true, assert.fail);
  await sendMany({ send: side.sendLater }, 0, keys, keys);
  await side.close();
  await copyPulses(client, total);
}

const rateSince = (start, count) => count / ((performance.now() - start) / 1000);

const sending = (open) => () => {
  const [warmUp, count] = [1000, 6000];
  const seen = new Set();
  return withSide(open, { handle: ({ n }) => seen.add(n) }, async (side) => {
    await sendMany(side, 0, warmUp);
    const start = performance.now();
    await sendMany(side, warmUp, warmUp + count);
    const rate = rateSince(start, count);
    await side.consume();
    while (seen.size < warmUp + count) await setTimeout(50);
    return rate;
  });
};

/**
 * The rate at which a backlog drains, after its first tenth. `isOrdered` has the key order checked.
 * `delayed` more pulses, of the same keys, are due in a day.
 */
const consuming =
  (open, { count = 10_000, keys, isOrdered, delayed } = {}) =>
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
    const prepare = delayed && ((url, client) => storeDelayed(url, client, keys, delayed));
    return withSide(
      open,
      { isKeyed: keys !== undefined, handle, prepare },
      async (side, client) => {
        if (side.sendAll)
          await side.sendAll(Array.from({ length: count }, (_, n) => order(n, keys)));
        else await sendMany(side, 0, count, keys);
        // Autovacuum would, at some point in the run.
        await client.query('ANALYZE');
        await side.consume();
        const rate = await finished;
        if (isOrdered) assert.equal(early, 0);
        return rate;
      },
    );
  };

const latency = (open) => () => {
  let handled;
  return withSide(open, { handle: () => handled(performance.now()) }, async (side, client) => {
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
  });
};

/** Twenty senders each commit a row and a pulse at a time. The clock stops when the last is handled. */
const outbox = (open) => () => {
  const [warmUp, count] = [300, 2000];
  const seen = new Set();
  let goal, reached;
  const handle = ({ n }) => void (seen.add(n).size === goal && reached());
  return withSide(open, { handle }, async (side, admin, url) => {
    await admin.query('CREATE TABLE orders (n int PRIMARY KEY, fields jsonb)');
    const clients = Array.from({ length: CONCURRENCY }, () => new pg.Client(url));
    await Promise.all([side.consume(), ...clients.map((client) => client.connect())]);
    let next = 0;
    async function sender(client) {
      while (next < goal) {
        const fields = order(next++);
        await client.query('BEGIN');
        await client.query('INSERT INTO orders VALUES ($1, $2)', [fields.n, fields]);
        await side.send(fields, client);
        await client.query('COMMIT');
      }
    }
    const runTo = (to) => {
      goal = to;
      return Promise.all([new Promise((resolve) => (reached = resolve)), ...clients.map(sender)]);
    };
    await runTo(warmUp);
    const start = performance.now();
    await runTo(warmUp + count);
    const rate = rateSince(start, count);
    assert.equal((await admin.query('SELECT FROM orders')).rowCount, seen.size);
    await Promise.all(clients.map((client) => client.end()));
    return rate;
  });
};

const GRAPHILE = 'graphile-worker';
/** Not its default. Like pulsebus, it then claims and completes in groups. */
const TUNED = 'graphile-worker with its batching on';
const batching = { localQueue: { size: 500 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };

const ours = (measure, options) => {
  const contender = measure(pulsebus, { ...options, isOrdered: true });
  return { pulsebus: contender, [RELEASED]: contender };
};

const to = (peer, goal) => ({
  name: `pulsebus / ${peer}`,
  value: (m) => m.pulsebus / m[peer],
  ...goal,
});

/** Two contenders, both of this checkout, and the least share of the first's rate for the second. */
function slowdown(title, options, variants, atLeast) {
  const [first, second] = Object.keys(variants);
  const contender = (name) =>
    consuming(pulsebus, { ...options, ...variants[name], isOrdered: true });
  return {
    title,
    unit: 'pulses/s',
    contenders: { [first]: contender(first), [second]: contender(second) },
    targets: [{ name: `${second} / ${first}`, value: (m) => m[second] / m[first], atLeast }],
  };
}

const besideDelayed = (title, options) =>
  slowdown(title, options, { alone: {}, 'beside them': { delayed: 1_000_000 } }, 0.8);
const sizes = { '10,000': { count: 10_000 }, '100,000': { count: 100_000 } };

export const cases = [
  {
    title: 'consume, concurrency 20',
    unit: 'pulses/s',
    contenders: {
      ...ours(consuming),
      [GRAPHILE]: consuming(graphile({}), { count: 5000 }),
      [TUNED]: consuming(graphile(batching)),
    },
    targets: [to(TUNED, { atLeast: 1.2 }), to(GRAPHILE), toReleased({ atLeast: 0.95 })],
  },
  {
    title: 'consume by key, concurrency 20, 1,000 keys',
    unit: 'pulses/s',
    contenders: {
      ...ours(consuming, { keys: 1000, count: 5000 }),
      [GRAPHILE]: consuming(graphile({}), { keys: 1000, count: 2000 }),
    },
    targets: [toReleased({ atLeast: 1 }), to(GRAPHILE)],
  },
  {
    title: 'consume by key, 2 keys',
    unit: 'pulses/s',
    contenders: ours(consuming, { keys: 2, count: 1000 }),
    targets: [toReleased({ atLeast: 1 })],
  },
  {
    title: 'send, 100 at a time',
    unit: 'pulses/s',
    contenders: { ...ours(sending), [GRAPHILE]: sending(graphile({})) },
    targets: [to(GRAPHILE, { atLeast: 2 }), toReleased({ atLeast: 0.95 })],
  },
  {
    title: 'from commit to handler, median',
    unit: 'ms',
    contenders: { ...ours(latency), [GRAPHILE]: latency(graphile({})) },
    targets: [to(GRAPHILE, { atMost: 1 }), toReleased({ atMost: 1.05 })],
  },
  {
    title: 'the outbox end to end, 20 senders',
    unit: 'pulses/s',
    contenders: { ...ours(outbox), DBOS: outbox(dbosQueue) },
    targets: [to('DBOS', { atLeast: 1.5 }), toReleased({ atLeast: 0.95 })],
  },
  besideDelayed('large: 1,000 keys, and a million delayed pulses', { keys: 1000, count: 5000 }),
  besideDelayed('large: 2 keys, and a million delayed pulses', { keys: 2, count: 1000 }),
  slowdown('large: a backlog with 1,000 keys', { keys: 1000 }, sizes, 1 / 3),
  slowdown('large: a backlog with 10 keys', { keys: 10 }, sizes, 1 / 3),
];
