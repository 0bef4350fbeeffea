// 100 senders and a consumer on SQLite, against the same statements with no bus, and two queue
// libraries. All run on better-sqlite3, in WAL mode with synchronous = FULL.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';

const SENDERS = 100;
const CONCURRENCY = 20;
const FULL = 'PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL';
const order = (n) => ({ n, account: `a-${n}`, total: 19.99, items: [1, 2] });

async function open(file) {
  const { default: Database } = await import('better-sqlite3');
  return new Database(file).exec(FULL);
}

// A side gives `send(order)` and `close()`, and calls `handle` with each order.
async function pulsebus(file, handle) {
  const { startDurable } = await import('../bus/durable.js');
  const { sqliteTransport } = await import('../../dist/durable/stores/sqlite/index.js');
  const transport = sqliteTransport({ database: await open(file) });
  const side = await startDurable(transport, { concurrency: CONCURRENCY }, handle);
  side.consume();
  return side;
}

/** On the transport's own tables: one commit stores a group, one claims it, and one deletes it. */
async function statements(file, handle) {
  await (await pulsebus(file, handle)).close();
  const database = await open(file);
  const [record, insert, claim, remove] = [
    `INSERT INTO pulsebus_duplicate VALUES ('orders', ?, ?)`,
    `INSERT INTO pulsebus_row (flow, state, stage, due_at, priority, sent_at, type, version, pulse_id,
       correlation_id, text) VALUES ('orders', 'waiting', 'ready', ?, 0, ?, 'OrderPlaced', 1, ?, ?, ?)`,
    `UPDATE pulsebus_row SET state = 'running', stage = 'running', hold = 2, token = ?, lease_until = ?
     WHERE id IN (SELECT id FROM pulsebus_row WHERE flow = 'orders' AND stage = 'ready'
                  ORDER BY priority DESC, due_at, id LIMIT ${SENDERS}) RETURNING id, text`,
    'DELETE FROM pulsebus_row WHERE id = ?',
  ].map((sql) => database.prepare(sql));
  const store = database.transaction((orders) => {
    for (const fields of orders) {
      const [id, now] = [randomUUID(), Date.now()];
      record.run(id, now + 86_400_000);
      insert.run(now, now, id, id, JSON.stringify({ type: 'OrderPlaced', id, time: now, fields }));
    }
  });
  const end = database.transaction((rows) => rows.forEach(({ id }) => remove.run(id)));
  let group = [];
  let stored;
  async function flush() {
    await setImmediate();
    store(group);
    group = [];
    const rows = claim.all(randomUUID(), Date.now() + 30_000);
    for (const { text } of rows) handle(JSON.parse(text).fields);
    end(rows);
  }
  return { send: (fields) => (group.push(fields) === 1 ? (stored = flush()) : stored), close() {} };
}

async function plainjob(file, handle) {
  const { better, defineQueue, defineWorker } = await import('plainjob');
  const database = await open(file);
  const logger = { debug() {}, info() {}, warn() {}, error: console.error };
  const queue = defineQueue({ connection: better(database), logger });
  // Both libraries lower `synchronous` as they start.
  database.exec(FULL);
  const options = { queue, logger, pollIntervall: 1 };
  const worker = defineWorker('orders', ({ data }) => handle(JSON.parse(data)), options);
  void worker.start();
  return { send: (fields) => queue.add('orders', fields), close: () => void worker.stop() };
}

async function liteque(file, handle) {
  const { buildDBClient, Runner, SqliteQueue } = await import('liteque');
  const client = buildDBClient(file, { runMigrations: true, walEnabled: true });
  client.session.client.exec(FULL);
  // Its claim is an async transaction, which this driver refuses. Older ones committed it still empty.
  client.transaction = (work) => work(client);
  const queue = new SqliteQueue('orders', client, { defaultJobArgs: { numRetries: 0 } });
  const options = { concurrency: CONCURRENCY, pollIntervalMs: 1, timeoutSecs: 60 };
  const runner = new Runner(queue, { run: async ({ data }) => handle(data) }, options);
  void runner.run();
  return { send: (fields) => queue.enqueue(fields), close: () => runner.stop() };
}

/** From the first send until the last order is handled, after a warm-up of a tenth as many. */
const sendAndConsume = (start, count) => async () => {
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const seen = new Set();
  let goal, reached;
  const side = await start(join(folder, 'bench.db'), ({ n }) => {
    if (seen.add(n).size === goal) reached();
  });
  const runTo = (to) => {
    let next = seen.size;
    goal = to;
    const sender = async () => {
      while (next < to) await side.send(order(next++));
    };
    const handled = new Promise((resolve) => (reached = resolve));
    return Promise.all([handled, ...Array.from({ length: SENDERS }, sender)]);
  };
  await runTo(count / 10);
  const startedAt = performance.now();
  await runTo(count / 10 + count);
  const rate = count / ((performance.now() - startedAt) / 1000);
  assert.equal(seen.size, count / 10 + count);
  await side.close();
  return rate;
};

const RAW = 'the same statements, with no bus';

export const cases = [
  {
    title: '100 senders and a consumer',
    unit: 'pulses/s',
    contenders: {
      pulsebus: sendAndConsume(pulsebus, 30_000),
      [RAW]: sendAndConsume(statements, 30_000),
      // A shorter run favours these, since their backlogs stay small.
      plainjob: sendAndConsume(plainjob, 2000),
      liteque: sendAndConsume(liteque, 2000),
    },
    targets: [
      { name: 'pulsebus / no bus', value: (m) => m.pulsebus / m[RAW], atLeast: 0.5 },
      {
        name: 'pulsebus / the best peer',
        value: (m) => m.pulsebus / Math.max(m.plainjob, m.liteque),
        atLeast: 3,
      },
    ],
  },
];
