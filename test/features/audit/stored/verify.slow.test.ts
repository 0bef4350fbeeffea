import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { verifyAuditTrail } from 'pulsebus';
import { useSqlite } from '../../../durable/stores/sqlite/support';
import { range } from '../../../support/async';
import { Ping, Pong } from '../../../support/bus';
import { runScript } from '../../../support/process';
import { filesOf, newFile } from '../support';
import { startStored, storedLines } from './support';

const sqlite = useSqlite();
const hashAt = (place: number): string =>
  JSON.parse(sqlite.rows('SELECT text FROM pulsebus_log WHERE place = ?', place)[0].text).hash;
const pulsebus = (...args: string[]) =>
  runScript('src/cli/main.ts', ['audit', ...args, '--url', `sqlite:${sqlite.file()}`]);

async function writeTrail(count: number) {
  const { conduit, nexus } = await startStored(sqlite.bus());
  await Promise.all(range(count).map((n) => conduit.send(new Ping(n))));
  await nexus.stop();
}

/** Puts a line in the queue, as a process that died before it could link it would have. */
const plant = (text: string) => sqlite.plant('@pulsebus/audit/AuditFlow', text);

test.each([
  ['changed', `UPDATE pulsebus_log SET text = replace(text, '"n":2', '"n":9')`, 3],
  ['changed', `UPDATE pulsebus_log SET text = text || char(13) WHERE place = 3`, 3],
  ['removed', 'DELETE FROM pulsebus_log WHERE place IN (2, 3)', 2],
  ['removed', 'DELETE FROM pulsebus_log WHERE place = 1', 1],
  ['added', 'INSERT INTO pulsebus_log SELECT log, 9, text FROM pulsebus_log WHERE place = 2', 9],
  ['added', `INSERT INTO pulsebus_log VALUES ('AuditFlow', -1, '{}')`, -1],
  ['moved', 'UPDATE pulsebus_log SET place = 7 WHERE place = 5', 7],
  ['moved', 'UPDATE pulsebus_log SET place = 0 WHERE place = 4', 0],
  ['cut off', 'DELETE FROM pulsebus_log WHERE place > 3', 4],
])('a row that was %s is found and named: %s', async (word, sql, line) => {
  await writeTrail(5);
  const head = hashAt(5);
  sqlite.rows(sql);
  expect(await verifyAuditTrail(sqlite.bus(), { head })).toMatchObject({
    ok: false,
    problem: { file: 'AuditFlow', line, reason: expect.stringContaining(word) },
  });
});

test('the check begins after an archived line, before and after that is deleted', async () => {
  await writeTrail(2500);
  const after = hashAt(100);
  const onProgress = jest.fn();
  const rest = { ok: true, lines: 2400 };
  expect(await verifyAuditTrail(sqlite.bus(), { after, onProgress })).toMatchObject(rest);
  const [last] = onProgress.mock.lastCall;
  expect(last).toMatchObject({ lines: 2400, totalBytes: last.bytes });
  sqlite.rows('DELETE FROM pulsebus_log WHERE place <= 100');
  await writeTrail(1);
  expect(await verifyAuditTrail(sqlite.bus(), { after })).toMatchObject({ ok: true, lines: 2401 });
  expect(await verifyAuditTrail(sqlite.bus())).toMatchObject({ ok: false });
  expect(await verifyAuditTrail(sqlite.bus(), { after: 'f'.repeat(64) })).toMatchObject({
    ok: false,
  });
});

test('a trail of version 1 is verified and continued, and a damaged row stops nothing', async () => {
  await writeTrail(0);
  const texts = filesOf(join(__dirname, '../fixtures/version-1/plain/audit.jsonl')).flatMap(
    (file) => readFileSync(file, 'utf8').split('\n').slice(0, -1),
  );
  for (const [index, text] of texts.entries())
    sqlite.rows(`INSERT INTO pulsebus_log VALUES ('AuditFlow', ?, ?)`, index + 1, text);
  await plant('not\nJSON');
  await plant('{"msg":"Pulse","pulseType":"Old","payload":{}}');
  await writeTrail(1);
  expect(await verifyAuditTrail(sqlite.bus())).toMatchObject({ ok: true, lines: texts.length + 3 });
  expect((await storedLines(sqlite.bus())).slice(-3)).toMatchObject([
    { msg: 'Unreadable', text: 'not\nJSON' },
    { v: 1, pulseType: 'Old', time: expect.any(Number) },
    { pulseType: 'Ping' },
  ]);
});

test('an export is an audit file, and no command reaches the lines that wait', async () => {
  await writeTrail(3);
  await plant('{"msg":"Pulse"}');
  const url = ['--url', `sqlite:${sqlite.file()}`];
  await runScript('src/cli/main.ts', ['cancel', '--all', '--yes', ...url]).then(({ code }) =>
    expect(code).toBe(0),
  );
  const [whole, rest, verified, status] = await Promise.all([
    pulsebus('export'),
    pulsebus('export', '--after', hashAt(2)),
    pulsebus('verify'),
    runScript('src/cli/main.ts', ['status', '--json', ...url]),
  ]);
  expect(status).toMatchObject({ stdout: expect.not.stringContaining('audit'), stderr: '' });
  expect(verified.stdout).toBe(`Intact: 3 lines\nHead: ${hashAt(3)}\nNot yet linked: 1 line\n`);
  expect(whole.stderr).toBe('Exported 3 lines.\nNot yet linked, and so left out: 1 line.\n');
  const file = newFile();
  writeFileSync(file, whole.stdout);
  expect(await verifyAuditTrail(file)).toEqual({ ok: true, lines: 3, head: hashAt(3) });
  writeFileSync(file, rest.stdout);
  expect(await verifyAuditTrail(file, { after: hashAt(2) })).toMatchObject({ ok: true, lines: 1 });
}, 60_000);

test('an export selects by time, type, correlation and context, and says so', async () => {
  let id = 0;
  const context = () => ({ user: { id: id++ % 2 } });
  const { conduit, nexus } = await startStored(sqlite.bus(), { context });
  for (const n of range(6))
    await conduit.send(n < 4 ? new Ping(n) : new Pong(n), { correlationId: `order-${n % 3}` });
  await nexus.stop();
  const select = async (...args: string[]) => {
    const { stdout, stderr } = await pulsebus('export', ...args);
    const lines = stdout.split('\n').slice(0, -1);
    expect(stderr).toBe(
      `This is only a selection, which cannot be verified: ${lines.length} of 6 lines.\n`,
    );
    return lines.map((line) => JSON.parse(line).payload.n);
  };
  expect(await select('--type', 'Ping', '--context', 'user.id=1', '--from', '1h')).toEqual([1, 3]);
  expect(await select('--correlation-id', 'order-1', '--to', '2999-01-01')).toEqual([1, 4]);
  expect(await select('--from', '2999-01-01')).toEqual([]);
}, 60_000);
