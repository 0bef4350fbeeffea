// One flow and one producer, with default bus options and with asyncContext: false.
import assert from 'node:assert/strict';
import { setImmediate, setTimeout } from 'node:timers/promises';
import {
  flowFor,
  heapUsed,
  messageTypes,
  pulsebus,
  rateOf,
  startBus,
  Tally,
} from '../bus/workload.js';

const { BatchFlow, Channel, Query } = pulsebus;
const [Message, Other] = messageTypes(2);
const MESSAGES = 500_000;

async function throughput(busOptions, flowOptions, makeFlow, subscriptions = 0) {
  const tally = new Tally();
  const { conduit, nexus } = await startBus([makeFlow(tally)], busOptions, flowOptions);
  for (let left = subscriptions; left > 0; left--) nexus.subscribe(Other);
  return rateOf(MESSAGES, async (count) => {
    const handled = tally.expect(count, 1);
    for (let n = 0; n < count; n++) await conduit.send(new Message(n));
    await handled;
  });
}

const syncFlow = (tally) => flowFor(Message, ({ n }) => tally.add(n));
const asyncFlow = (tally) =>
  flowFor(Message, async ({ n }) => {
    await null;
    tally.add(n);
  });
const batchFlow = (tally) =>
  flowFor(
    Message,
    async (messages) => {
      await null;
      for (const { n } of messages) tally.add(n);
    },
    BatchFlow,
  );

async function roundTrips(busOptions) {
  class Double extends Query {
    constructor(n) {
      super();
      this.n = n;
    }
  }
  const { conduit } = await startBus([flowFor(Double, async ({ n }) => n * 2)], busOptions);
  return rateOf(MESSAGES / 2, async (count) => {
    for (let n = 0; n < count; n++) assert.equal(await conduit.ask(new Double(n)), n * 2);
  });
}

/** From the call to `send` to the first line of the flow, one pulse in each turn of the event loop. */
async function latency(busOptions, percentile) {
  const micros = [];
  const flow = flowFor(Message, ({ n }) => void micros.push((performance.now() - n) * 1000));
  const { conduit, nexus } = await startBus([flow], busOptions);
  for (let sent = 0; sent < 110_000; sent++) {
    await conduit.send(new Message(performance.now()));
    await setImmediate();
  }
  await nexus.idle();
  assert.equal(micros.length, 110_000);
  return micros.slice(10_000).sort((a, b) => a - b)[percentile * 1000];
}

/** Milliseconds until a tenant's pulse begins, when it is sent straight after another's 100,000. */
async function besideHugeTenant() {
  let begin;
  const began = new Promise((resolve) => (begin = resolve));
  const flow = flowFor(Message, ({ n }) => n === 1 && begin(performance.now()));
  const rateLimit = { limit: 10, perMs: 60_000, key: 'n' };
  const { conduit, nexus } = await startBus([flow], {}, { name: 'call', rateLimit });
  for (let sent = 0; sent < 100_010; sent++) void conduit.send(new Message(0));
  const sentAt = performance.now();
  await conduit.send(new Message(1));
  const waitedMs = (await began) - sentAt;
  await setImmediate();
  assert.ok(nexus.stats().flows.call.queued >= 100_000);
  return waitedMs;
}

/** The megabytes that a million keys still hold once their windows have passed. */
async function heldByQuietKeys() {
  const tally = new Tally();
  const rateLimit = { limit: 1, perMs: 500, key: 'n' };
  const { conduit, nexus } = await startBus([syncFlow(tally)], {}, { rateLimit });
  const before = heapUsed();
  const handled = tally.expect(1_000_000, 1);
  for (let n = 0; n < 1_000_000; n++) await conduit.send(new Message(n));
  await handled;
  await setTimeout(rateLimit.perMs * 4);
  const held = heapUsed() - before;
  assert.ok(nexus.health().ok);
  return held / 1e6;
}

function channelRate(move) {
  return rateOf(MESSAGES * 4, async (count) => {
    assert.equal(await move(new Channel({ capacity: 1024 }), count), (count * (count - 1)) / 2);
  });
}

async function awaiting(channel, count) {
  const writing = (async () => {
    for (let n = 0; n < count; n++) await channel.write(n);
    channel.close();
  })();
  let sum = 0;
  for await (const n of channel) sum += n;
  await writing;
  return sum;
}

function trying(channel, count) {
  let sum = 0;
  for (let n = 0; n < count;) {
    while (n < count && channel.tryWrite(n)) n++;
    for (let item = channel.tryRead(); item; item = channel.tryRead()) sum += item.value;
  }
  return sum;
}

const bothWays = (title, unit, measure) => ({
  title,
  unit,
  contenders: {
    default: () => measure({}),
    'asyncContext: false': () => measure({ asyncContext: false }),
  },
});
const rate = 'thousand a second';

export const cases = [
  bothWays('sync flow', rate, (bus) => throughput(bus, {}, syncFlow)),
  bothWays('async flow', rate, (bus) => throughput(bus, {}, asyncFlow)),
  bothWays('100,000 keys, concurrency 8', rate, (bus) =>
    throughput(bus, { concurrency: 8, key: ({ n }) => n % 100_000 }, asyncFlow),
  ),
  bothWays('batches of 100', rate, (bus) =>
    throughput(bus, { batch: { size: 100, maxWaitMs: 10 } }, batchFlow),
  ),
  {
    title: 'sync flow, beside subscriptions to another class',
    unit: rate,
    contenders: {
      none: () => throughput({}, {}, syncFlow),
      one: () => throughput({}, {}, syncFlow, 1),
      '10,000': () => throughput({}, {}, syncFlow, 10_000),
    },
    targets: ['none', 'one'].map((few) => ({
      name: `10,000 / ${few}`,
      value: (m) => m['10,000'] / m[few],
    })),
  },
  {
    title: 'fair share: beside a tenant with 100,000 pulses over its limit',
    unit: 'milliseconds',
    contenders: { 'another tenant waits': besideHugeTenant },
    targets: [{ name: 'wait', value: (m) => m['another tenant waits'], atMost: 1000 }],
  },
  {
    title: 'fair share: a million keys that have gone quiet',
    unit: 'MB',
    contenders: { held: heldByQuietKeys },
    targets: [{ name: 'held', value: (m) => m.held, atMost: 2 }],
  },
  bothWays('ask round trips', rate, roundTrips),
  bothWays('send to handle, median', 'microseconds', (bus) => latency(bus, 50)),
  bothWays('send to handle, 99th percentile', 'microseconds', (bus) => latency(bus, 99)),
  {
    title: 'Channel of 1,024',
    unit: rate,
    contenders: {
      'write and for await': () => channelRate(awaiting),
      'tryWrite and tryRead': () => channelRate(trying),
    },
  },
];
