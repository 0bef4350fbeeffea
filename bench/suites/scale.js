// How cost and memory grow. All with default bus options.
import assert from 'node:assert/strict';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { flowFor, heapUsed, messageTypes, rateOf, startBus, Tally } from '../bus/workload.js';

const MILLION = 1_000_000;

async function busOf(flowCount, flowOptions) {
  const tally = new Tally();
  const types = messageTypes(flowCount);
  const handle = async ({ n }) => {
    await null;
    tally.add(n);
  };
  const flows = types.map((type) => flowFor(type, handle));
  return { tally, types, flows, ...(await startBus(flows, {}, flowOptions)) };
}

/** Sends `count` pulses over the first `typeCount` types, and waits until they are handled. */
async function flood({ conduit, tally, types }, count, typeCount = 1) {
  const handled = tally.expect(count, 1);
  for (let n = 0; n < count; n++) await conduit.send(new types[n % typeCount](n));
  await handled;
}

async function costWithFlows(flowCount, typeCount) {
  const bus = await busOf(flowCount);
  return MILLION / (await rateOf(MILLION / 2, (count) => flood(bus, count, typeCount)));
}

const backlogs = {
  plain: { send: () => undefined },
  priorities: { send: (n) => ({ priority: n % 10 }) },
  keys: { send: () => undefined, flow: { concurrency: 8, key: ({ n }) => n % 100_000 } },
  delays: { send: (n) => ({ delayMs: 1 + (n % 10) }) },
};

/** Queues `size` pulses in one go, and gives the promise of their having been handled. */
function pileUp({ conduit, tally, types: [Message] }, size, kind) {
  const handled = tally.expect(size, 1);
  for (let n = 0; n < size; n++) assert(conduit.trySend(new Message(n), kind.send(n)));
  return handled;
}

/** The event loop's busy time, since the clock would count the delays themselves. */
async function costWithBacklog(size, kind) {
  const bus = await busOf(1, { capacity: MILLION, ...kind.flow });
  for (let round = 0; round < 5; round++) await pileUp(bus, 10_000, kind);
  const began = performance.eventLoopUtilization();
  for (let sent = 0; sent < MILLION; sent += size) await pileUp(bus, size, kind);
  return performance.eventLoopUtilization(began).active;
}

/** `queue` makes the bus hold each pulse. The pulses themselves are made first, and not counted. */
async function bytesPerPulse(flowOptions, queue) {
  const { conduit, nexus, types, flows } = await busOf(1, flowOptions);
  const pulses = Array.from({ length: MILLION / 2 }, (_, n) => new types[0](n));
  nexus.pause(flows[0]);
  const before = heapUsed();
  for (const pulse of pulses) void queue(conduit, pulse);
  const bytes = (heapUsed() - before) / pulses.length;
  assert.equal(nexus.stats().sent, pulses.length);
  return bytes;
}

async function heapGrowth() {
  const bus = await busOf(1);
  await flood(bus, MILLION);
  const before = heapUsed();
  await flood(bus, 9 * MILLION);
  const growth = (heapUsed() - before) / MILLION;
  assert.equal(bus.nexus.stats().sent, 10 * MILLION);
  return growth;
}

async function loopDelay() {
  const bus = await busOf(4);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  await setTimeout(5);
  await flood(bus, 2 * MILLION, 4);
  assert(delay.count > 100);
  return delay.percentile(99) / MILLION;
}

const nanoseconds = 'nanoseconds a pulse';
const roomy = { capacity: MILLION };
const send = (conduit, pulse) => conduit.send(pulse);

export const cases = [
  {
    title: 'number of flows',
    unit: nanoseconds,
    contenders: {
      '10 flows': () => costWithFlows(10, 10),
      '1,000 flows, 10 in use': () => costWithFlows(1000, 10),
      '1,000 flows, all in use': () => costWithFlows(1000, 1000),
    },
    targets: ['10 in use', 'all in use'].map((use) => ({
      name: `1,000 flows, ${use}, to 10`,
      value: (medians) => medians[`1,000 flows, ${use}`] / medians['10 flows'],
      atMost: 1.2,
    })),
  },
  ...Object.entries(backlogs).map(([name, kind]) => ({
    title: `backlog, ${name}`,
    unit: nanoseconds,
    contenders: {
      '10,000': () => costWithBacklog(10_000, kind),
      '1,000,000': () => costWithBacklog(MILLION, kind),
    },
    targets: [
      {
        name: 'large to small',
        value: (medians) => medians['1,000,000'] / medians['10,000'],
        atMost: 2,
      },
    ],
  })),
  {
    title: 'a waiting pulse',
    unit: 'bytes besides the pulse',
    contenders: {
      queued: () => bytesPerPulse(roomy, send),
      'queued, 100,000 keys': () => bytesPerPulse({ ...roomy, ...backlogs.keys.flow }, send),
      delayed: () =>
        bytesPerPulse(roomy, (conduit, pulse) => conduit.send(pulse, { delayMs: MILLION })),
      'with a sender that waits': () => bytesPerPulse({}, send),
    },
    targets: ['queued', 'queued, 100,000 keys', 'delayed', 'with a sender that waits'].map(
      (name) => ({ name, value: (medians) => medians[name], atMost: 300 }),
    ),
  },
  {
    title: 'heap from 1 to 10 million pulses',
    unit: 'MB more',
    contenders: { pulsebus: heapGrowth },
    targets: [{ name: 'growth', value: ({ pulsebus }) => pulsebus, atMost: 5 }],
  },
  {
    title: 'event loop delay under a flood',
    unit: 'ms, 99th percentile',
    contenders: { pulsebus: loopDelay },
    targets: [{ name: 'delay', value: ({ pulsebus }) => pulsebus, atMost: 10 }],
  },
];
