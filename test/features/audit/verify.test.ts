import { createHash, createHmac } from 'node:crypto';
import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { verifyAuditTrail } from 'pulsebus';
import { range } from '../../support/async';
import { failureOf, Ping } from '../../support/bus';
import { Data, filesOf, newFile, startAudited, textLinesOf, writeTrail } from './support';

const save = (file: string, lines: string[]) => writeFileSync(file, lines.join('\n') + '\n');
const somePulses = () => range(8).map((n) => new Data({ n, text: 'café \ufffd 😀' }));

test.each([undefined, 'key'])(
  'any change to any byte is found at its line (key: %s)',
  async (key) => {
    const file = await writeTrail(somePulses(), { key, maxFileBytes: 1300 });
    const files = filesOf(file);
    const change = fc.record({
      target: fc.constantFrom(...files),
      at: fc.noBias(fc.nat()),
      removed: fc.nat(3),
      added: fc.uint8Array({ maxLength: 2 }),
    });
    const isFound = fc.asyncProperty(change, async ({ target, at, removed, added }) => {
      const before = readFileSync(target);
      at %= before.length;
      const after = Buffer.concat([before.subarray(0, at), added, before.subarray(at + removed)]);
      fc.pre(!after.equals(before));
      writeFileSync(target, after);
      const result = await verifyAuditTrail(file, { key });
      writeFileSync(target, before);
      const [old, changed] = [before, after].map((bytes) =>
        bytes.toString('latin1').split(/(?<=\n)/),
      );
      const line = changed!.findIndex((text, index) => text !== old![index]) + 1;
      expect(result).toMatchObject({ ok: false, problem: { file: target, line } });
    });
    await fc.assert(isFound, { seed: 19, numRuns: 150 });
  },
);

test('any line that is removed, repeated or moved is found', async () => {
  const file = await writeTrail(5);
  const lines = textLinesOf(file);
  const { head } = await verifyAuditTrail(file);
  for (const from of range(5)) {
    const without = lines.toSpliced(from, 1);
    const moves = range(5).map((to) => without.toSpliced(to, 0, lines[from]!));
    const repeats = range(6).map((to) => lines.toSpliced(to, 0, lines[from]!));
    for (const changed of [without, ...moves.toSpliced(from, 1), ...repeats]) {
      save(file, changed);
      const line = range(6).find((index) => changed[index] !== lines[index])! + 1;
      expect(await verifyAuditTrail(file, { head })).toMatchObject({
        ok: false,
        problem: { line },
      });
    }
  }
});

test('a hash is that of the line up to its last field, as the manual says', async () => {
  for (const key of [undefined, 'clé']) {
    const [line] = textLinesOf(await writeTrail(somePulses(), { key }));
    const hash = key ? createHmac('sha256', key) : createHash('sha256');
    expect(hash.update(line!.slice(0, -75)).digest('hex')).toBe(JSON.parse(line!).hash);
  }
});

test('a line that was given a new hash, or taken from another trail, breaks the chain', async () => {
  const [file, other] = [await writeTrail(3), await writeTrail(3)];
  const lines = textLinesOf(file);
  const body = lines[1]!.slice(0, -75).replace('"n":1', '"n":9');
  save(file, lines.with(1, `${body},"hash":"${createHash('sha256').update(body).digest('hex')}"}`));
  const reason = expect.stringContaining('replaced');
  expect((await verifyAuditTrail(file)).problem).toEqual({ file, line: 3, reason });
  save(file, lines.with(1, textLinesOf(other)[1]!));
  expect((await verifyAuditTrail(file)).problem).toEqual({ file, line: 2, reason });
});

test('a trail that was written again without the key does not pass', async () => {
  const { problem } = await verifyAuditTrail(await writeTrail(1), { key: Buffer.from('k') });
  expect(problem!.reason).toContain('written without one');
});

test('a head shows a cut tail, and still fits a trail that has grown', async () => {
  const file = await writeTrail(0);
  const empty = await verifyAuditTrail(file);
  const { head } = await verifyAuditTrail(await writeTrail(3, { file }), { head: empty.head });
  await writeTrail(1, { file });
  expect(await verifyAuditTrail(file, { head })).toMatchObject({ ok: true, lines: 4 });
  save(file, textLinesOf(file).slice(0, 2));
  expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 2 });
  const { problem } = await verifyAuditTrail(file, { head });
  expect(problem).toEqual({ file, line: 3, reason: expect.stringContaining('cut off') });
});

test('a missing file is found, unless it is the oldest and its head is given', async () => {
  const file = await writeTrail(4, { maxFileBytes: 1 });
  const [first, second, third] = filesOf(file);
  const { head: after } = await verifyAuditTrail(first!);
  rmSync(first!);
  expect((await verifyAuditTrail(file)).problem).toMatchObject({ file: second, line: 1 });
  expect(await verifyAuditTrail(file, { after })).toMatchObject({ ok: true, lines: 3 });
  rmSync(second!);
  expect((await verifyAuditTrail(file, { after })).problem).toMatchObject({ file: third, line: 1 });
});

describe('a file that an editor has saved again', () => {
  const crlf = (text: string) => text.replaceAll('\n', '\r\n');

  test.each<[RegExp, (text: string) => string | Buffer]>([
    [/saved again with CRLF.*every line matches/, crlf],
    [/saved again with a byte-order mark,/, (text) => `\ufeff${text}`],
    [/saved again with CR line/, (text) => text.replaceAll('\n', '\r')],
    [/byte-order mark and CRLF/, (text) => `\ufeff${crlf(text)}`],
    [/saved again as UTF-16/, (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    [/another encoding/, (text) => Buffer.from(text, 'latin1')],
    [/newline is missing/, (text) => text.trimEnd()],
  ])('is named as such: %s', async (reason, change) => {
    const file = await writeTrail(somePulses());
    writeFileSync(file, change(readFileSync(file, 'utf8')));
    expect((await verifyAuditTrail(file)).problem!.reason).toMatch(reason);
  });

  test('does not hide a change', async () => {
    const file = await writeTrail(5);
    writeFileSync(file, `\ufeff${crlf(readFileSync(file, 'utf8')).replace('"n":3', '"n":4')}`);
    const { problem } = await verifyAuditTrail(file);
    expect(problem).toEqual({ file, line: 4, reason: expect.stringContaining('was changed') });
  });
});

test('a trail can be checked while it is written and rotated', async () => {
  const { conduit, nexus, file } = await startAudited({ maxFileBytes: 2000 });
  const sending = conduit.sendAll(range(100).map((n) => new Ping(n))).then(() => nexus.idle());
  do expect((await verifyAuditTrail(file)).problem).toBeUndefined();
  while (nexus.stats().flows.AuditFlow!.handled < 100);
  await sending;
  appendFileSync(file, '{"v":1,"al');
  expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 100 });
});

test('lines may span reads, progress is told, and a signal ends the check', async () => {
  const file = await writeTrail(range(4).map(() => new Data({ text: 'é'.repeat(400_000) })));
  const onProgress = jest.fn();
  expect(await verifyAuditTrail(file, { onProgress })).toMatchObject({ ok: true, lines: 4 });
  const bytes = readFileSync(file).length;
  expect(onProgress).toHaveBeenCalledTimes(4);
  expect(onProgress).toHaveBeenLastCalledWith({ lines: 4, bytes, totalBytes: bytes });
  const signal = AbortSignal.abort('enough');
  expect(await failureOf(verifyAuditTrail(file, { signal }))).toBe('enough');
});

test('an endless line is not read whole', async () => {
  const file = newFile();
  writeFileSync(file, Buffer.alloc(18 * 2 ** 20, 'x'));
  expect((await verifyAuditTrail(file)).problem!.reason).toContain('longer than');
});

test('a missing file or a bad option is an error, not a verdict', async () => {
  expect(await failureOf(verifyAuditTrail(newFile()))).toMatchObject({ code: 'AUDIT_FAILED' });
  const badHead = verifyAuditTrail(newFile(), { head: 'abc' });
  expect(await failureOf(badHead)).toMatchObject({ code: 'INVALID_OPTION' });
});
