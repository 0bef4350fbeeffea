import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { AuditFlow, verifyAuditTrail } from 'pulsebus';
import { range, stateOf } from '../../support/async';
import { failureOf, Ping } from '../../support/bus';
import { auditedBus, Data, filesOf, linesOf, newFile, numbersIn } from './support';
import { startAudited, until, writeTrail } from './support';

afterEach(() => jest.restoreAllMocks());

const startFailure = (...args: Parameters<typeof auditedBus>) =>
  failureOf(auditedBus(...args).nexus.start());

test('the chain goes on across restarts and rotations, and no file passes its limit', async () => {
  const options = { file: newFile(), key: 'k', maxFileBytes: 2000 };
  await writeTrail(20, options);
  const file = await writeTrail(20, options);
  expect(linesOf(file).map(({ seq }) => seq)).toEqual(range(40).map((n) => n + 1));
  expect(filesOf(file).length).toBeGreaterThan(7);
  expect(fs.readdirSync(dirname(file))).toHaveLength(filesOf(file).length);
  for (const one of filesOf(file)) expect(fs.statSync(one).size).toBeLessThanOrEqual(2000);
  const head = linesOf(file).at(-1).hash;
  expect(await verifyAuditTrail(file, { key: 'k' })).toEqual({ ok: true, lines: 40, head });
});

test('a line over the limit gets a file to itself, and a crash during rotation loses nothing', async () => {
  const file = await writeTrail(2, { maxFileBytes: 1 });
  fs.renameSync(file, join(dirname(file), 'audit.000000000002.jsonl'));
  expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 2 });
  await writeTrail(1, { file });
  expect(filesOf(file)).toHaveLength(3);
  expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 3 });
});

test('a trail of version 1 is verified and continued', async () => {
  for (const [name, key] of [['plain'], ['keyed', 'the key of the fixture']]) {
    const file = newFile();
    fs.cpSync(join(__dirname, 'fixtures/version-1', name!), dirname(file), { recursive: true });
    const { head, ...result } = await verifyAuditTrail(file, { key });
    expect(result).toEqual({ ok: true, lines: 6 });
    await writeTrail(1, { file, key });
    expect(await verifyAuditTrail(file, { key, head })).toMatchObject({ ok: true, lines: 7 });
  }
});

describe('after a crash', () => {
  test.each([
    ['the start of a line', '{"v":1,"alg":"sha256","seq":3,"prev":"0'],
    ['one byte', '{'],
    ['zeros', '\0'.repeat(100_000)],
  ])('%s is removed, and a line says so', async (_, torn) => {
    const file = await writeTrail(2);
    fs.appendFileSync(file, torn);
    const { problem } = await verifyAuditTrail(file);
    expect(problem).toEqual({ file, line: 3, reason: expect.stringContaining('incomplete') });
    await writeTrail(1, { file });
    expect(linesOf(file)[2]).toMatchObject({ msg: 'Recovered', tornBytes: torn.length });
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 4 });
  });

  test('a line that lacks only its newline is kept', async () => {
    const file = await writeTrail([new Data({ n: 7, text: 'x'.repeat(200_000) })]);
    fs.truncateSync(file, fs.statSync(file).size - 1);
    await writeTrail(1, { file });
    expect(numbersIn(file)).toEqual([7, 0]);
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 2 });
  });
});

describe('start fails, and leaves the file alone', () => {
  test.each<[string, (text: string) => string, string | undefined]>([
    ['from a logger', () => '{"level":30,"msg":"Pulse"}\n', 'k'],
    ['does not begin as an audit line', () => 'notes with no newline', 'k'],
    ['CR line ends', (text) => text.replaceAll('\n', '\r'), 'k'],
    ['CRLF', (text) => text.replaceAll('\n', '\r\n'), 'k'],
    ['the key is wrong', (text) => text, 'other'],
    ['the key is wrong', (text) => text.trimEnd().split('\n')[0]!, 'other'],
    ['none was given', (text) => text, undefined],
    ['version 2', (text) => text.replaceAll('"v":1', '"v":2'), 'k'],
  ])('%s', async (message, change, key) => {
    const file = await writeTrail(2, { key: 'k' });
    const text = change(fs.readFileSync(file, 'utf8'));
    fs.writeFileSync(file, text);
    expect(await startFailure({ file, key })).toMatchObject({
      code: 'AUDIT_FAILED',
      message: expect.stringContaining(message),
    });
    expect(fs.readFileSync(file, 'utf8')).toBe(text);
    expect(fs.readdirSync(dirname(file))).toEqual([basename(file)]);
  });

  test('for a folder, or in one that is missing', async () => {
    const file = newFile();
    expect((await startFailure({ file: dirname(file) })).message).toContain('not a regular file');
    expect((await startFailure({ file: join(file, 'deep') })).message).toContain('ENOENT');
  });
});

describe('where a file that is open for appending cannot be truncated, as on Windows', () => {
  beforeEach(() => {
    const open = jest.spyOn(fs, 'openSync');
    const { ftruncateSync } = fs;
    jest.spyOn(fs, 'ftruncateSync').mockImplementation((fd, size) => {
      const call = open.mock.results.findLastIndex(({ value }) => value === fd);
      if (open.mock.calls[call]?.[1] !== 'a') return ftruncateSync(fd, size);
      throw Object.assign(new Error('operation not permitted'), { code: 'EPERM' });
    });
  });

  test('a torn line is removed at the start', async () => {
    const file = await writeTrail(1);
    fs.appendFileSync(file, '{"v":1,"al');
    await writeTrail(1, { file });
    expect(linesOf(file).map(({ msg }) => msg)).toEqual(['Pulse', 'Recovered', 'Pulse']);
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true });
  });

  test('a line whose sync failed is taken back, and written once', async () => {
    const { conduit, nexus, file } = await startAudited();
    jest.spyOn(fs, 'fdatasync').mockImplementationOnce((_fd, done) => done(new Error('EIO')));
    await conduit.send(new Ping(1));
    await nexus.idle();
    expect(numbersIn(file)).toEqual([1]);
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true });
  });
});

describe('one writer at a time', () => {
  test('a second is refused, by any name of the file, and can start once the first has stopped', async () => {
    const first = await startAudited();
    const link = newFile();
    fs.symlinkSync(first.file, link);
    const second = auditedBus({ file: link });
    await second.conduit.send(new Ping(2));
    expect((await failureOf(second.nexus.start())).message).toContain(`${process.pid} is writing`);
    await first.conduit.send(new Ping(1));
    await first.nexus.stop();
    await second.nexus.start();
    await second.nexus.stop();
    expect(numbersIn(first.file)).toEqual([1, 2]);
  });

  test.each([0, -3_600_000, 3_600_000])(
    'a writer on another machine keeps its lock, with a clock that is off by %d ms',
    async (offsetMs) => {
      const file = newFile();
      const lock = `${file}.0123456789ab-1-1-00000000.lock`;
      const touch = () => fs.utimesSync(lock, 0, new Date(Date.now() + offsetMs));
      fs.writeFileSync(lock, '');
      touch();
      const heartbeat = setInterval(touch, 10);
      const error = await startFailure({ file }).finally(() => clearInterval(heartbeat));
      expect(error.message).toContain('process 1 is writing it');
      expect(fs.existsSync(lock)).toBe(true);
    },
  );

  test('one that has lost its lock writes no more', async () => {
    const { conduit, nexus, file } = await startAudited();
    const lock = fs.readdirSync(dirname(file)).find((name) => name.endsWith('.lock'))!;
    fs.rmSync(join(dirname(file), lock));
    await conduit.send(new Ping());
    await until(() => !nexus.health().ok);
    expect(nexus.health().problems).toEqual([expect.stringContaining('its lock is gone')]);
    expect(linesOf(file)).toEqual([]);
  });
});

test('if the file is removed while in use, later lines go to a new one, and the gap shows', async () => {
  const { conduit, file } = await startAudited();
  await conduit.sendAndWait(new Ping(1));
  fs.rmSync(file);
  await conduit.sendAndWait(new Ping(2));
  expect(numbersIn(file)).toEqual([2]);
  expect((await verifyAuditTrail(file)).problem!.reason).toContain('lines were removed');
});

describe('a full disk', () => {
  const noSpace = () => new Error('ENOSPC: no space left on device');

  /** Takes part of a line, as a disk does, and then no more. */
  function failWrites() {
    const { writeSync } = fs;
    return jest.spyOn(fs, 'writeSync').mockImplementation(((
      fd: number,
      bytes: Buffer,
      from = 0,
    ) => {
      if (from > 0) throw noSpace();
      return writeSync(fd, bytes, 0, 10);
    }) as never);
  }

  const failSyncs = () =>
    jest
      .spyOn(fs, 'fdatasync')
      .mockImplementation(((_: number, done: any) => done(noSpace())) as never);

  test.each([failWrites, failSyncs])('holds senders back until it has room (%p)', async (fill) => {
    const { conduit, nexus, file, lines } = await startAudited({}, [[AuditFlow, { capacity: 5 }]]);
    await conduit.sendAndWait(new Ping(0));
    const disk = fill();
    const sending = conduit.sendAll(range(49).map((n) => new Ping(n + 1)));
    await until(() => disk.mock.calls.length > 2);
    expect(await stateOf(sending)).toBe('pending');
    expect(nexus.health()).toMatchObject({
      ok: false,
      problems: [expect.stringMatching(/audit\.jsonl.*ENOSPC/)],
    });
    expect(nexus.stats().flows.AuditFlow!.handled).toBe(1);
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 1 });

    disk.mockRestore();
    await sending;
    await nexus.idle();
    expect(numbersIn(file)).toEqual(range(50));
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 50 });
    expect([nexus.health().ok, nexus.stats().flows.AuditFlow!.handled]).toEqual([true, 50]);
    expect(lines.filter(({ problem }) => problem)).toHaveLength(1);
  });

  test('refuses senders that do not wait, and stop reports what was not written', async () => {
    const { conduit, nexus, file } = await startAudited({ include: [Data] });
    failWrites();
    const text = 'x'.repeat(1_900_000);
    for (let n = 0; n < 36; n++) await conduit.send(new Data({ text }));
    await until(() => !nexus.health().ok);
    expect(await failureOf(conduit.send(new Data({})))).toMatchObject({ code: 'AUDIT_FAILED' });
    expect([conduit.trySend(new Data({})), conduit.trySend(new Ping())]).toEqual([false, true]);
    expect((await nexus.stop({ timeoutMs: 0 })).undelivered).toHaveLength(36);
    expect([nexus.stats().flows.AuditFlow!.handled, fs.statSync(file).size]).toEqual([0, 0]);
  });
});
