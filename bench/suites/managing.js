// Whether finding, cancelling and paging slow down as a store fills. Filling takes long, so one
// process measures every call at both sizes, prints them, and gives the worst ratio.
// For a quick run, set MANAGING_SIZES=2000,5000.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from '../../scripts/postgres.mjs';
import { startRedis } from '../../scripts/redis.mjs';
import { flowFor, messageTypes, range, startBus } from '../bus/workload.js';

const [SMALL, LARGE] = (process.env.MANAGING_SIZES ?? '10000,1000000').split(',').map(Number);
const SAMPLES = 101;
const WARM_UP_ROUNDS = 2;
const SENDS_AT_ONCE = 1000;
const PAGE = 100;
const DAY = 86_400_000;

const load = (store) => import(`../../dist/durable/stores/${store}/index.js`);

// Each gives a transport, and the function that removes its store.
const stores = {
  async PostgreSQL() {
    const { url, stop } = await startPostgres();
    return [(await load('postgres')).postgresTransport({ connection: url }), stop];
  },
  async Redis() {
    const { host, port, stop } = await startRedis(tmpdir());
    return [(await load('bullmq')).bullmqTransport({ connection: { host, port } }), stop];
  },
  async SQLite() {
    const folder = mkdtempSync(join(tmpdir(), 'pulsebus-'));
    const transport = (await load('sqlite')).sqliteTransport({ file: join(folder, 'bus.db') });
    return [transport, () => rmSync(folder, { recursive: true })];
  },
};

async function medianMs(call) {
  const times = [];
  for (const sample of range(SAMPLES)) {
    const began = performance.now();
    await call(sample);
    times.push(performance.now() - began);
  }
  return times.sort((a, b) => a - b)[SAMPLES >> 1];
}

/** The position of one of the last pages. */
async function deepPosition(pending) {
  let after;
  for (let left = (await pending.count()) - 2 * PAGE; left > 0; left -= 10_000)
    ({ next: after } = await pending.find({}, { limit: Math.min(left, 10_000), after }));
  return after;
}

/** Pulses `from` to `size` are new. It spreads its calls over them, and cancels each only once. */
async function measure({ pending }, from, size, round) {
  const spread = (sample, offset) =>
    from + sample * Math.floor((size - from) / SAMPLES) + 2 * round + offset;
  const found = async (filter, page) => (await pending.find(filter, page)).items.length;
  const after = await deepPosition(pending);
  const calls = {
    'find by tag': async (n) => assert.equal(await found({ tag: `tag-${spread(n, 0)}` }), 1),
    'find by pulseId': async (n) => assert.equal(await found({ pulseId: `id-${spread(n, 1)}` }), 1),
    'the first page': async () => assert.equal(await found({}), PAGE),
    'a late page': async () => assert.equal(await found({}, { after }), PAGE),
    'cancel by tag': async (n) =>
      assert.equal(await pending.cancel({ tag: `tag-${spread(n, 0)}` }), 1),
    'cancel by pulseId': async (n) =>
      assert.equal(await pending.cancel({ pulseId: `id-${spread(n, 1)}` }), 1),
  };
  const times = {};
  for (const [name, call] of Object.entries(calls)) times[name] = await medianMs(call);
  return times;
}

async function worstRatio(store) {
  const [transport, remove] = await stores[store]();
  const [Remind] = messageTypes(1);
  const logger = (await import('pino')).pino({ level: 'silent' });
  const flow = { durable: true, name: 'reminders' };
  const { nexus, conduit } = await startBus(
    [flowFor(Remind, () => {})],
    { transport, logger },
    flow,
  );
  // Half wait and half are delayed, since a store keeps those apart.
  const send = (n) =>
    conduit.send(new Remind(n), { id: `id-${n}`, tag: `tag-${n}`, delayMs: (n % 2) * DAY });
  async function timesAt(from, size) {
    for (let at = from; at < size; at += SENDS_AT_ONCE)
      await Promise.all(range(Math.min(SENDS_AT_ONCE, size - at)).map((n) => send(at + n)));
    // The small store comes first, and would look slow for running code that is not compiled yet.
    for (const round of range(WARM_UP_ROUNDS)) await measure(nexus, from, size, round);
    return measure(nexus, from, size, WARM_UP_ROUNDS);
  }
  try {
    await nexus.pauseEverywhere('reminders');
    const small = await timesAt(0, SMALL);
    const large = await timesAt(SMALL, LARGE);
    for (const name in small)
      console.error(
        `  ${store}, ${name}: ${small[name].toFixed(2)} ms, then ${large[name].toFixed(2)} ms`,
      );
    return Math.max(...Object.keys(small).map((name) => large[name] / small[name]));
  } finally {
    await nexus.stop();
    await remove();
  }
}

export const cases = Object.keys(stores).map((store) => ({
  title: `${store} with ${LARGE.toLocaleString('en')} pulses, against ${SMALL.toLocaleString('en')}`,
  unit: 'times as long, for the call that slows most',
  contenders: { pulsebus: () => worstRatio(store) },
  targets: [{ name: 'slowdown', value: ({ pulsebus }) => pulsebus, atMost: 2 }],
}));
