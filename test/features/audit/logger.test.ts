import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import fs, { createWriteStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { destination, multistream, pino, transport } from 'pino';
import { addAuditFlow, AuditFlow, Pulse, type AuditOptions } from 'pulsebus';
import { gate, range, stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, memoryLogger, Ping, Pong, startBus } from '../../support/bus';
import { tempFolder } from '../../support/process';
import { textLinesOf, until } from './support';

class Data extends Pulse {
  static override readonly type = 'data.v1';
  constructor(fields: object) {
    super();
    Object.assign(this, fields);
  }
}

async function audit(pulses: Pulse[], options?: AuditOptions) {
  const { logger, lines } = memoryLogger();
  const { container, conduit, nexus } = makeBus([]);
  addAuditFlow(container, { logger, ...options });
  await conduit.sendAll(pulses);
  await nexus.start();
  await nexus.stop();
  return lines;
}

test("writes each pulse to the bus's logger, and leaves it unrouted if nothing else wants it", async () => {
  const pong = new Pong(2);
  const { conduit, nexus, lines } = await startBus([
    AuditFlow,
    flowOf(Ping, (_, { send }) => send(pong)),
  ]);
  const ping = new Ping(1);
  await conduit.sendAndWait(ping);
  const { pulseId, pulseTime } = ping;
  expect(lines.filter(({ level }) => level === 30)).toMatchObject([
    { pulseType: 'Ping', pulseId, pulseTime, correlationId: pulseId, payload: { n: 1 } },
    { pulseType: 'Pong', pulseId: pong.pulseId, correlationId: pulseId, causationId: pulseId },
  ]);
  expect(nexus.stats().unrouted).toBe(1);
});

test('an awkward payload gives one correct line', async () => {
  const shared = { deep: range(200) };
  const data = new Data({
    ...{ level: 'gold', msg: 'a\n{"level":60}', big: 2n ** 64n, nan: NaN, twice: [shared, shared] },
    ...{ map: new Map([['k', 1]]), pairs: new Map([[1, 2]]), set: new Set([1]), when: new Date(0) },
    ...{ error: new TypeError('bad'), small: Buffer.from('hi'), large: new Uint8Array(2000) },
    guarded: Object.defineProperty({ fine: 1 }, 'bad', {
      enumerable: true,
      get: () => JSON.parse(''),
    }),
  });
  Object.assign(data, { self: { data } });
  const lines = await audit([data]);
  expect(lines).toMatchObject([{ level: 30, msg: 'Pulse', pulseType: 'data.v1' }]);
  expect(lines[0]!.payload).toEqual({
    ...{
      level: 'gold',
      msg: 'a\n{"level":60}',
      big: '18446744073709551616',
      nan: 'NaN',
      twice: [shared, shared],
    },
    ...{ map: { k: 1 }, pairs: [[1, 2]], set: [1], when: '1970-01-01T00:00:00.000Z' },
    error: { name: 'TypeError', message: 'bad', stack: expect.any(String) },
    small: { bytes: 2, base64: 'aGk=' },
    large: { bytes: 2000 },
    guarded: { fine: 1, bad: expect.stringContaining('[Unreadable') },
    self: { data: '[Circular]' },
  });
});

test('objects that all refer to each other give a line of bounded size', async () => {
  const team = range(9).map((id) => ({ id, colleagues: [] as object[] }));
  for (const member of team) member.colleagues.push(...team);
  const lines = await audit([new Data({ team, last: 'kept' })]);
  const text = JSON.stringify(lines);
  expect(text.length).toBeLessThan(2_000_000);
  expect([lines[0]!.payload.last, text.includes('[Repeated]')]).toEqual(['kept', true]);
  for (const { id } of team) expect(text.includes(`"id":${id}`)).toBe(true);
});

test("redacts a copy, and keeps the logger's own redaction", async () => {
  const lines: any[] = [];
  const logger = pino(
    { redact: ['payload.own'] },
    { write: (line) => lines.push(JSON.parse(line)) },
  );
  const fields = {
    pin: 1,
    card: { number: 2, brand: 'x' },
    items: [{ token: 3 }],
    'x-key': 4,
    own: 5,
  };
  const data = new Data(structuredClone(fields));
  await audit([data], {
    logger,
    redact: ['pin', 'payload.card.number', 'items[*].token', '["x-key"]', 'absent.path'],
  });
  const hidden = '[Redacted]';
  expect(lines[0].payload).toEqual({
    pin: hidden,
    card: { number: hidden, brand: 'x' },
    items: [{ token: hidden }],
    'x-key': hidden,
    own: hidden,
  });
  expect({ ...data }).toEqual(fields);
});

test.each([[[Ping]], [(pulse: Pulse) => pulse instanceof Ping]])(
  'include chooses the pulses (%#)',
  async (include) => {
    expect(await audit([new Ping(), new Pong()], { include })).toMatchObject([
      { pulseType: 'Ping' },
    ]);
  },
);

test.each([
  { redact: ['a..b'] },
  { redact: 'pin' },
  { include: Ping },
  { include: async () => true },
  { logger: console },
])('refuses bad options (%#)', (options: any) => {
  expect(() => new AuditFlow(options)).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' }));
});

test.each<[string, (dest: string) => any]>([
  ['an asynchronous file', (dest) => destination({ dest, sync: false })],
  ['a buffered file', (dest) => destination({ dest, sync: false, minLength: 4096 })],
  ['a write stream', (dest) => createWriteStream(dest)],
  ['a multistream', (dest) => multistream([destination({ dest, sync: false, minLength: 4096 })])],
  ['a transport', (dest) => transport({ target: 'pino/file', options: { destination: dest } })],
  [
    'a transport with targets',
    (dest) =>
      transport({
        targets: [dest, `${dest}.copy`].map((destination) => ({
          target: 'pino/file',
          options: { destination },
        })),
      }),
  ],
])('every line is in %s when stop resolves', async (_, open) => {
  const file = join(tempFolder(), 'audit.log');
  const stream = open(file);
  await audit(
    range(5000).map((n) => new Ping(n)),
    { logger: pino({}, stream).child({ trail: true }) },
  );
  const lines = readFileSync(file, 'utf8').trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line).payload.n)).toEqual(range(5000));
  stream.end();
});

test('stop does not flush a transport that has been ended', async () => {
  const stream = transport({
    target: 'pino/file',
    options: { destination: join(tempFolder(), 'log') },
  });
  await once(stream, 'ready');
  const { nexus } = await startBus([], { logger: pino(stream) });
  const flush = jest.spyOn(stream, 'flush');
  const closed = once(stream, 'close');
  stream.end();
  await Promise.all([nexus.stop(), closed]);
  expect(flush).not.toHaveBeenCalled();
});

test('a slow disk holds the flow back', async () => {
  const disk = gate();
  const slow = new Writable({
    write: (_chunk, _encoding, done) => void disk.opened.then(() => done()),
  });
  const { container, conduit, nexus } = makeBus([]);
  addAuditFlow(container, { logger: pino(slow) });
  await nexus.start();
  await conduit.sendAll(range(10).map(() => new Data({ text: 'x'.repeat(600_000) })));
  expect(await stateOf(nexus.idle())).toBe('pending');
  expect(slow.writableLength).toBeLessThan(1_300_000);
  disk.open();
  await nexus.idle();
});

test('a level above info does not turn the trail off', async () => {
  const { logger, lines } = memoryLogger();
  logger.level = 'warn';
  await audit([new Ping(1)], { logger });
  expect(lines).toMatchObject([{ level: 30, payload: { n: 1 } }]);
  expect(logger.level).toBe('warn');
});

test.each([
  ['is silent', pino({ level: 'silent' })],
  ['has no stream for info', pino({}, multistream([{ level: 'warn', stream: { write() {} } }]))],
])('health and a warning say when the logger %s', async (_, logger) => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const { nexus } = await startBus([AuditFlow], { logger });
  expect(nexus.health().problems).toEqual([expect.stringContaining('the logger is silent')]);
  expect(warn).toHaveBeenCalledTimes(1);
  warn.mockRestore();
});

test("a logger's mixin runs in the async context of each sender", async () => {
  const requests = new AsyncLocalStorage<number>();
  const lines: any[] = [];
  const mixin = () => ({ request: requests.getStore() });
  const logger = pino({ mixin }, { write: (line) => lines.push(JSON.parse(line)) });
  const { conduit, nexus } = await startBus([AuditFlow, flowOf(Ping, () => {})], { logger });
  for (const n of range(3)) requests.run(n, () => conduit.trySend(new Ping(n)));
  await nexus.idle();
  expect(lines.map(({ request }) => request)).toEqual(range(3));
});

test('a line that the logger throws for is a dead letter, which a replay writes', async () => {
  const written: number[] = [];
  let isFussy = true;
  const write = (line: string) => {
    const { n } = JSON.parse(line).payload;
    if (isFussy && n === 1) throw new Error('not this one');
    written.push(n);
  };
  const { container, conduit, nexus, letters } = makeBus([]);
  addAuditFlow(container, { logger: pino({}, { write }), outcomes: true });
  await nexus.start();
  await conduit.sendAll(range(3).map((n) => new Ping(n)));
  await nexus.idle();
  expect(letters).toMatchObject([{ flow: 'AuditFlow', pulse: { n: 1 } }]);
  isFussy = false;
  await nexus.deadLetters.replay();
  await nexus.idle();
  expect(written).toEqual([0, 2, 1]);
});

test("pino's file on a full disk counts nothing until there is room", async () => {
  const dest = join(tempFolder(), 'audit.log');
  const stream = destination({ dest, sync: false });
  const { container, conduit, nexus } = makeBus([]);
  addAuditFlow(container, { logger: pino(stream) });
  await nexus.start();
  const refuse = (_: number, ...rest: any[]) => process.nextTick(rest.at(-1), new Error('ENOSPC'));
  const disk = jest.spyOn(fs, 'write').mockImplementation(refuse as never);
  await conduit.sendAll(range(20).map((n) => new Ping(n)));
  await until(() => !nexus.health().ok);
  const { handled } = nexus.stats().flows.AuditFlow!;
  disk.mockRestore();
  expect([handled, nexus.health().problems]).toEqual([0, [expect.stringContaining('ENOSPC')]]);
  await nexus.idle();
  expect(textLinesOf(dest).map((line) => JSON.parse(line).payload.n)).toEqual(range(20));
  expect(nexus.health().ok).toBe(true);
  stream.end();
});

test('a stream that has failed for good makes dead letters, and then refuses sends', async () => {
  const stream = new Writable({ write: (_chunk, _encoding, done) => done(new Error('EIO')) });
  const { container, conduit, nexus } = makeBus([]);
  addAuditFlow(container, { logger: pino(stream) });
  await nexus.start();
  const failure = await failureOf(conduit.sendAndWait(new Ping()));
  expect(failure.cause).toMatchObject({ code: 'AUDIT_FAILED' });
  expect((await failureOf(conduit.send(new Ping()))).message).toMatch(/refused.*EIO/);
  expect(nexus.stats().flows.AuditFlow!.handled).toBe(0);
});
