// One flow and one producer, with default bus options and with asyncContext: false.
import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { flowFor, messageTypes, pulsebus, rateOf, startBus, Tally } from '../bus/workload.js';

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
