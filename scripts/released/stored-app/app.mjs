// One app with a durable flow for each state that a pulse can be left in. Recorded releases
// depend on its names and samples, so add to them and change none.
import { inspect, isDeepStrictEqual } from 'node:util';
import { Container } from 'inversify';
import { pino } from 'pino';
import { addFlow, addPulseBus, Conduit, Flow, Nexus, Pulse } from 'pulsebus';

const circular = { name: 'loop' };
circular.self = circular;

/** The first is stored as JSON, and the others as structured clones. */
export const samples = {
  json: { text: 'é😀\n"\0\ud800', total: 19.99, list: [1, null, { deep: true }], none: {} },
  cloned: {
    date: new Date('2019-01-02T03:04:05.678Z'),
    map: new Map([[1, new Set(['a', 2n ** 70n])]]),
    buffer: Buffer.from([0, 255]),
    floats: new Float64Array([0.5, NaN]),
    missing: undefined,
    numbers: [NaN, -0, Infinity],
    pattern: /a+/giu,
  },
  circular,
};

class Sampled extends Pulse {
  constructor(label) {
    super();
    this.label = label;
    this.sample = samples[label];
  }
}

/** It has no `type`, so it is stored under its class's name. */
class Waiting extends Sampled {}
const typed = (type) =>
  class extends Sampled {
    static type = type;
  };

/** Its key is the first character of its label, as a number if that is a digit. */
const keyed = (type) =>
  class extends Sampled {
    static type = type;
    account = Number(this.label[0]) || this.label[0];
  };

const url = process.argv[2];
export const hasKeyOrder = !url.startsWith('redis:');
export const HOUR = 3_600_000;

/** The name of this flow needs escaping in a key. */
export const WAITING = 'mail:envoyé';
export const pulseOf = {
  [WAITING]: Waiting,
  delayed: typed('delayed-pulse'),
  retrying: typed('retrying-pulse'),
  running: typed('running-pulse'),
  dead: typed('dead-pulse'),
  later: typed('later-pulse'),
  // It has handled the pulses that still wait for the first flow, and has only their windows left.
  done: Waiting,
  subscriber: keyed('published:é'),
  ...(hasKeyOrder && { keyed: keyed('keyed-pulse') }),
};

const retry = { attempts: 2, delayMs: HOUR, maxDelayMs: HOUR, jitter: false };
const options = {
  retrying: { retry },
  running: { concurrency: 8 },
  dead: { retry: { attempts: 2, delayMs: 1 } },
  subscriber: { subscribe: true, ...(hasKeyOrder && { key: 'account' }) },
  keyed: { key: 'account', concurrency: 8, retry },
};

async function createTransport(consume) {
  const settings = { connection: url, consume, redeliverAfterMs: 2000, sendTimeoutMs: 30_000 };
  if (url.startsWith('redis:')) return (await import('pulsebus/bullmq')).bullmqTransport(settings);
  return (await import('pulsebus/postgres')).postgresTransport(settings);
}

/**
 * Starts a bus on the server whose URL is the first argument, with the durable flows in `names`.
 * Each calls `handle`. With no `handle`, the bus only sends.
 */
export async function startBus({ names = Object.keys(pulseOf), handle, ...busOptions }) {
  const container = new Container();
  addPulseBus(container, {
    logger: pino({ level: 'silent' }),
    transport: await createTransport(handle !== undefined),
    ...busOptions,
  });
  for (const name of names) {
    class Durable extends Flow.of(pulseOf[name]) {
      handle(pulse, context) {
        return handle(name, pulse, context);
      }
    }
    addFlow(container, Durable, { name, durable: true, concurrency: 1, ...options[name] });
  }
  const nexus = container.get(Nexus);
  await nexus.start();
  return { nexus, conduit: container.get(Conduit) };
}

export function describePulse(flow, pulse) {
  const { label, pulseId, pulseTime } = pulse;
  // The comparison covers the pulse's class as well as its fields.
  const isWhole = isDeepStrictEqual(pulse, new pulseOf[flow](label));
  const content = isWhole ? 'whole' : inspect(pulse, { depth: 5 });
  return { flow, label, pulseId, pulseTime, content };
}

export function describeLetter({ flow, pulse, reason, attempts, error }) {
  const { name, message, code, stack } = error;
  const thrown = typeof error === 'object' ? { name, message, code, stack } : error;
  return { ...describePulse(flow, pulse), reason, attempts, thrown };
}

/** Prints `result` and ends the process as a crash would, with no `stop`. */
export function exitWith(result) {
  process.stdout.write(JSON.stringify(result), () => process.exit());
}
