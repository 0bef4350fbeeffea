// How cost and memory grow. All with default bus options.
import assert from 'node:assert/strict';
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { constants, monitorEventLoopDelay, PerformanceObserver } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import {
  flowFor,
  heapUsed,
  messageTypes,
  range,
  rateOf,
  startBus,
  Tally,
} from '../bus/workload.js';

const MILLION = 1_000_000;

const handlerFor =
  (tally) =>
  async ({ n }) => {
    await null;
    tally.add(n);
  };

async function busOf(flowCount, flowOptions) {
  const tally = new Tally();
  const types = messageTypes(flowCount);
  const handle = handlerFor(tally);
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

/** What the classes cost by themselves. */
async function costWithNoBus(typeCount) {
  const tally = new Tally();
  const types = messageTypes(typeCount);
  const handlers = new Map(types.map((type) => [type, handlerFor(tally)]));
  const rate = await rateOf(MILLION / 2, async (count) => {
    const handled = tally.expect(count, 1);
    for (let n = 0; n < count; n++) {
      const message = new types[n % typeCount](n);
      await handlers.get(message.constructor)(message);
    }
    await handled;
  });
  return MILLION / rate;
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
async function costInRounds(size, round) {
  // The loop keeps no time before its first turn.
  await setTimeout(0);
  for (let warmUps = 0; warmUps < 5; warmUps++) await round(10_000);
  const began = performance.eventLoopUtilization();
  for (let sent = 0; sent < MILLION; sent += size) await round(size);
  return performance.eventLoopUtilization(began).active;
}

async function costWithBacklog(size, kind) {
  const bus = await busOf(1, { capacity: MILLION, ...kind.flow });
  return costInRounds(size, (count) => pileUp(bus, count, kind));
}

/** The longest that the garbage collector stops the thread while a million pile up and drain. */
async function longestPause(kind) {
  const bus = await busOf(1, { capacity: MILLION, ...kind.flow });
  const pauses = [];
  const observer = new PerformanceObserver((list) => pauses.push(...list.getEntries()));
  observer.observe({ entryTypes: ['gc'] });
  for (let round = 0; round < 3; round++) await pileUp(bus, MILLION, kind);
  // Entries reach the observer on a later turn.
  await setTimeout(50);
  assert(pauses.some(({ detail }) => detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR));
  return Math.max(...pauses.map(({ duration }) => duration));
}

/** The least that a backlog can be: each pulse and its sender's context, in an array. */
function costWithArray(size) {
  const tally = new Tally();
  const [Message] = messageTypes(1);
  const handle = handlerFor(tally);
  // Turns on what a bus turns on.
  new AsyncLocalStorage().enterWith({});
  return costInRounds(size, async (count) => {
    const handled = tally.expect(count, 1);
    const held = [];
    for (let n = 0; n < count; n++) held.push(new Message(n), new AsyncResource('HELD'));
    for (let at = 0; at < held.length; at += 2)
      await held[at + 1].runInAsyncScope(handle, null, held[at]);
    await handled;
  });
}

/** `queue` makes the bus hold each pulse. The pulses themselves are made first, and not counted. */
async function bytesPerPulse(flowOptions, queue) {
  const bus = await busOf(1, flowOptions);
  const { conduit, nexus, types, flows } = bus;
  // A bus that has run, as any that holds a backlog has.
  await flood(bus, 100);
  const pulses = Array.from({ length: MILLION / 2 }, (_, n) => new types[0](n));
  nexus.pause(flows[0]);
  const before = heapUsed();
  for (const pulse of pulses) void queue(conduit, pulse);
  const bytes = (heapUsed() - before) / pulses.length;
  assert.equal(nexus.stats().sent, 100 + pulses.length);
  return bytes;
}

/** What any call that waits needs: a promise, and the two functions that settle it. */
function bytesPerPromise() {
  new AsyncLocalStorage().enterWith({});
  const held = range(MILLION * 1.5);
  const before = heapUsed();
  for (let at = 0; at < held.length; at += 3)
    held[at] = new Promise((...settlers) => ([held[at + 1], held[at + 2]] = settlers));
  return (heapUsed() - before) / (held.length / 3);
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
const largeToSmall = (medians) => medians['1,000,000'] / medians['10,000'];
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
      'no bus, 10 classes': () => costWithNoBus(10),
      'no bus, 1,000 classes': () => costWithNoBus(1000),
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
    targets: [{ name: 'large to small', value: largeToSmall, atMost: 2 }],
  })),
  {
    title: 'longest collection with a backlog of 1,000,000',
    unit: 'ms',
    contenders: Object.fromEntries(
      Object.entries(backlogs).map(([name, kind]) => [name, () => longestPause(kind)]),
    ),
    targets: [
      { name: 'pause', value: (medians) => Math.max(...Object.values(medians)), atMost: 100 },
    ],
  },
  {
    title: 'backlog, in an array with no bus',
    unit: nanoseconds,
    contenders: {
      '10,000': () => costWithArray(10_000),
      '1,000,000': () => costWithArray(MILLION),
    },
    targets: [{ name: 'large to small', value: largeToSmall }],
  },
  {
    title: 'a waiting pulse',
    unit: 'bytes besides the pulse',
    contenders: {
      queued: () => bytesPerPulse(roomy, send),
      'queued, 100,000 keys': () => bytesPerPulse({ ...roomy, ...backlogs.keys.flow }, send),
      delayed: () =>
        bytesPerPulse(roomy, (conduit, pulse) => conduit.send(pulse, { delayMs: MILLION })),
      'with a sender that waits': () => bytesPerPulse({}, send),
      'no bus, a pending promise': bytesPerPromise,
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
