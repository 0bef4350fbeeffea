import { inspect } from 'node:util';
import { Cluster, Redis } from 'ioredis';
import { bullmqTransport } from 'pulsebus/bullmq';
import { failureOf, flowOf, makeBus, Ping } from '../../../support/bus';

const connection = { host: '127.0.0.1', port: 6379 };

function refusalOf(options: unknown) {
  try {
    bullmqTransport(options as never);
  } catch (error) {
    expect(error).toMatchObject({ code: 'INVALID_OPTION' });
    return error as Error;
  }
  throw new Error('It was not refused.');
}

test.each([
  [undefined, '"options"'],
  [{}, '"connection"'],
  [{ connection: 6379 }, '"connection"'],
  [{ connection: { port: '6379' } }, '"connection.port"'],
  [{ connection: { port: NaN } }, '"connection.port"'],
  [{ connection: new URL('http://127.0.0.1') }, 'a redis:// or rediss:// URL'],
  [{ connection: Promise.resolve(connection) }, '"connection"'],
  [{ connection: { socket: connection } }, '"connection.socket"'],
  [{ connection: { keyPrefix: 'app' } }, '"connection.keyPrefix"'],
  [{ connection: new Cluster([connection], { lazyConnect: true }) }, 'Redis Cluster'],
  [{ connection: { duplicate() {} } }, 'an ioredis client'],
  [{ connection, prefix: '' }, '"prefix"'],
  [{ connection, minReplicas: -1 }, '"minReplicas"'],
  [{ connection, consume: 'no' }, '"consume"'],
  [{ connection, sendTimeoutMs: 0 }, '"sendTimeoutMs"'],
  [{ connection, sendTimeoutMs: 2 ** 31 }, '"sendTimeoutMs"'],
  [{ connection, redeliverAfterMs: NaN }, '"redeliverAfterMs"'],
  [{ connection, maxRedeliveries: -1 }, '"maxRedeliveries"'],
  [{ connection, maxPulseBytes: 0.5 }, '"maxPulseBytes"'],
  [{ connection, maxDeadLetters: 0 }, '"maxDeadLetters"'],
  [{ connection, duplicateWindowMs: Infinity }, '"duplicateWindowMs"'],
  [{ connection, timeout: 1 }, 'unknown option "timeout"'],
])('refuses bad options, by name (%#)', (options, name) => {
  expect(refusalOf(options).message).toContain(name);
});

test.each(
  [
    'redis://:hunter2@127.0.0.1',
    ['redis://:hunter2@127.0.0.1'],
    { connection: 'http://:hunter2@127.0.0.1' },
    { connection: 'redis://:hunter2@127.0.0.1:port' },
    { connection: 'redis://:hunter2%@127.0.0.1' },
    { connection: ['redis://:hunter2@127.0.0.1'] },
    { connection: { url: ':hunter2@127.0.0.1' } },
    { connection: { host: 'redis://:hunter2@127.0.0.1' } },
    { connection: { password: 'hunter2', port: 0 } },
    { connection: { password: 'hunter2' }, password: 'hunter2' },
  ].map((options) => [options]),
)('keeps the password out of a refusal (%#)', (options) => {
  expect(inspect(refusalOf(options), { depth: null })).not.toContain('hunter2');
});

test('a transport shows no password, and leaves a client that it is given unconnected', () => {
  const client = new Redis({ ...connection, password: 'hunter2', lazyConnect: true });
  const transport = bullmqTransport({ connection: client });
  expect(inspect(transport, { depth: null, showHidden: true })).not.toContain('hunter2');
  expect(client.status).toBe('wait');
});

test.each([
  ['key', { key: () => 1 }],
  ['whenFull', { whenFull: 'reject' as const }],
  ['capacity', { capacity: 5 }],
  ['name', { name: undefined }],
])('a durable flow is refused over "%s"', async (name, options) => {
  const flow = flowOf(Ping, () => {}, { durable: true, name: 'subject', ...options });
  const start = async () =>
    makeBus([flow], { transport: bullmqTransport({ connection }) }).nexus.start();
  expect(await failureOf(start())).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining(`"${name}"`),
  });
});

test('a missing peer is named, with the command that installs it', () => {
  jest.isolateModules(() => {
    jest.doMock('bullmq', () => {
      throw Object.assign(new Error("Cannot find module 'bullmq'"), { code: 'MODULE_NOT_FOUND' });
    });
    expect(() => jest.requireActual('pulsebus/bullmq')).toThrow('Run: npm install bullmq');
  });
});

test.each(['4.18.3', '5.9.0', '7.0.0'])(
  'bullmq %s is refused by name, as the entry point loads',
  (version) => {
    jest.isolateModules(() => {
      jest.doMock('bullmq', () => ({}));
      jest.doMock('bullmq/package.json', () => ({ name: 'bullmq', version }));
      expect(() => jest.requireActual('pulsebus/bullmq')).toThrow(`but found ${version}`);
    });
  },
);
