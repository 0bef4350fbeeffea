// What the dashboard costs a bus that does nothing else, which is where it shows most.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { createRequire } from 'node:module';
import { json } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { flowFor, heapUsed, messageTypes, range, startBus, Tally } from '../bus/workload.js';

const { dashboard } = createRequire(import.meta.url)('../../dist/features/dashboard/index.js');
const BURST = 100_000;
const WARM_UP_MS = 1500;
const MEASURED_MS = 3000;

/** Gives the function that makes one of the page's requests. */
async function serve(nexus) {
  const server = createServer(dashboard(nexus, { authorize: () => true })).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;
  return async (query) => json((await once(get(`${url}?pulsebus=${query}`), 'response'))[0]);
}

/** Polls as an open page does. The client's work is in this process too, and counts as a cost. */
async function look(read) {
  const seen = { latest: await read('overview') };
  setInterval(async () => (seen.latest = await read('overview')), 1000);
  return seen;
}

/** `flood(ms)` sends to the flows in turn for that long, and gives thousands of pulses a second. */
async function busOf(flowCount) {
  const tally = new Tally();
  const types = messageTypes(flowCount);
  const { nexus, conduit } = await startBus(
    types.map((type) => flowFor(type, ({ n }) => tally.add(n))),
  );
  async function flood(ms) {
    const began = performance.now();
    let sent = 0;
    for (; performance.now() - began < ms; sent += BURST) {
      const handled = tally.expect(BURST, 1);
      for (let n = 0; n < BURST; n++) await conduit.send(new types[n % flowCount](n));
      await handled;
    }
    return sent / (performance.now() - began);
  }
  return { nexus, flood };
}

async function throughput(flowCount, use) {
  const { nexus, flood } = await busOf(flowCount);
  const read = use !== 'none' && (await serve(nexus));
  const seen = use === 'watched' && (await look(read));
  await flood(WARM_UP_MS);
  const rate = await flood(MEASURED_MS);
  if (seen) assert.ok(seen.latest.flows.at(-1).rate > 0 && seen.latest.isSampled);
  return rate;
}

const throughputCase = (title, flowCount) => ({
  title,
  unit: 'thousand pulses a second',
  contenders: {
    'no dashboard': () => throughput(flowCount, 'none'),
    'nobody looks': () => throughput(flowCount, 'mounted'),
    'somebody looks': () => throughput(flowCount, 'watched'),
  },
  targets: [
    { name: 'share left while nobody looks', value: (m) => m['nobody looks'] / m['no dashboard'] },
    {
      name: 'share left while somebody looks',
      value: (m) => m['somebody looks'] / m['no dashboard'],
      atLeast: 0.9,
    },
  ],
});

/** After long enough for the record of recent pulses to be full. */
async function megabytesHeld() {
  const { nexus, flood } = await busOf(500);
  const read = await serve(nexus);
  await flood(500);
  const before = heapUsed();
  await look(read);
  await flood(6000);
  assert.equal((await read('chains')).length, 50);
  return (heapUsed() - before) / 2 ** 20;
}

async function answerTime(ask) {
  const types = messageTypes(500);
  const { nexus, conduit } = await startBus(
    types.map((type) => flowFor(type, () => {})),
    { deadLetterCapacity: 100_000, logger: (await import('pino')).pino({ level: 'silent' }) },
    { capacity: 1, whenFull: 'drop-oldest' },
  );
  for (const name in nexus.stats().flows) nexus.pause(name);
  for (const n of range(100_500)) conduit.trySend(new types[n % 500](n));
  const read = await serve(nexus);
  await read('overview');
  await setTimeout(100);
  const began = performance.now();
  await ask(read);
  const ms = performance.now() - began;
  await nexus.stop({ timeoutMs: 0 });
  return ms;
}

async function searchAll(read) {
  let examined = 0;
  for (let next = ''; next !== undefined;) {
    const page = await read(`letters&limit=50&text=nowhere&cursor=${next}`);
    examined += page.examined;
    ({ next } = page);
  }
  assert.equal(examined, 100_000);
}

export const cases = [
  throughputCase('one empty flow', 1),
  throughputCase('500 empty flows', 500),
  {
    title: 'memory while somebody looks at 500 busy flows',
    unit: 'MB',
    contenders: { dashboard: megabytesHeld },
  },
  {
    title: 'answers, with 500 flows and 100,000 dead letters in memory',
    unit: 'ms',
    contenders: {
      overview: () =>
        answerTime(async (read) => assert.equal((await read('overview')).flows.length, 500)),
      'a page of dead letters': () =>
        answerTime(async (read) =>
          assert.equal((await read('letters&limit=50')).letters.length, 50),
        ),
      'a search through all': () => answerTime(searchAll),
    },
  },
];
