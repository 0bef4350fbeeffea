// How long a tenant's pulse waits in a durable flow, beside another tenant's 100,000 that are over its limit.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startRedis } from '../../scripts/redis.mjs';
import { startDurable } from '../bus/durable.js';
import { range } from '../bus/workload.js';
import { load } from '../package-under-test.js';
import { withServer } from '../postgres/server.js';

const OVER = 100_000;
const SENDS_AT_ONCE = 1000;
const rateLimit = { limit: 10, perMs: 3_600_000, key: 'tenant' };

// Each calls `work` with a transport on a new store.
const stores = {
  PostgreSQL: (work) =>
    withServer((connection) => work(load('pulsebus/postgres').postgresTransport({ connection }))),
  async Redis(work) {
    const { host, port, stop } = await startRedis(tmpdir());
    return work(load('pulsebus/bullmq').bullmqTransport({ connection: { host, port } })).finally(
      stop,
    );
  },
  SQLite(work) {
    const folder = mkdtempSync(join(tmpdir(), 'pulsebus-'));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    return work(load('pulsebus/sqlite').sqliteTransport({ file: join(folder, 'bus.db') }));
  },
};

/** The flow runs while the huge tenant sends. The other's pulse is sent straight after the last. */
async function waitedMs(transport) {
  let [huge, begin] = [0];
  const began = new Promise((resolve) => (begin = resolve));
  const handle = ({ tenant }) => (tenant === 'huge' ? huge++ : begin(performance.now()));
  const side = await startDurable(transport, { concurrency: 20, rateLimit }, handle);
  side.consume();
  for (let sent = 0; sent < OVER + rateLimit.limit; sent += SENDS_AT_ONCE)
    await Promise.all(range(SENDS_AT_ONCE).map(() => side.send({ tenant: 'huge' })));
  const sentAt = performance.now();
  await side.send({ tenant: 'small' });
  const waited = (await began) - sentAt;
  assert.equal(huge, rateLimit.limit);
  await side.close();
  return waited;
}

export const cases = Object.entries(stores).map(([name, withStore]) => ({
  title: `beside a tenant with 100,000 pulses over its limit, on ${name}`,
  unit: 'ms',
  contenders: { 'another tenant waits': () => withStore(waitedMs) },
  targets: [{ name: 'wait', value: (m) => m['another tenant waits'], atMost: 1000 }],
}));
