import { readFileSync, writeFileSync } from 'node:fs';
import { verifyAuditTrail } from 'pulsebus';
import { postgresSql } from 'pulsebus/postgres';
import { newFile, writeTrail } from '../features/audit/support';
import { runScript, startScript } from '../support/process';

const MAIN = 'src/cli/main.ts';
const pulsebus = (args: string[], key?: string) =>
  runScript(MAIN, args, { env: { PULSEBUS_AUDIT_KEY: key } });

test('audit verify gives the head of an intact trail, or the file, line and reason', async () => {
  const file = await writeTrail(3, { key: 'k' });
  const { head } = await verifyAuditTrail(file, { key: 'k' });
  expect(await pulsebus(['audit', 'verify', file, '--head', head], 'k')).toMatchObject({
    code: 0,
    stdout: `Intact: 3 lines\nHead: ${head}\n`,
    stderr: '',
  });
  expect(await pulsebus(['audit', 'verify', file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Set PULSEBUS_AUDIT_KEY'),
  });
  writeFileSync(file, readFileSync(file, 'utf8').replace('"n":1', '"n":5'));
  expect(await pulsebus(['audit', 'verify', file], 'k')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: `${file}:2: the line was changed, or the key is wrong: it does not match its hash.\n`,
  });
});

test('audit verify shows progress on a terminal, and clears it', async () => {
  const nodeArgs = ['--require', './test/cli/fixtures/terminal.js'];
  const { stderr } = await runScript(MAIN, ['audit', 'verify', await writeTrail(2)], { nodeArgs });
  expect(stderr).toBe('\r\x1b[KVerifying: 100%, 2 lines\r\x1b[K');
});

test('help goes to standard output', async () => {
  const [all, one] = await Promise.all([pulsebus(['--help']), pulsebus(['audit', 'verify', '-h'])]);
  expect(all).toMatchObject({ code: 0, stdout: expect.stringContaining('audit verify  ') });
  expect(one).toMatchObject({ code: 0, stdout: expect.stringContaining('--head HASH') });
});

test('a command that cannot run exits with 2', async () => {
  const cases: [string[], RegExp, string?][] = [
    [['audit', 'check'], /^Unknown command "audit check"/],
    [['audit', 'verify'], /^Missing <file>, or --url/],
    [['audit', 'verify', 'a', '--key', 'k'], /^Unknown option '--key'\. Usage/],
    [['audit', 'verify', newFile()], /cannot be read: ENOENT/],
    [['audit', 'verify', 'a'], /^PULSEBUS_AUDIT_KEY is empty/, ''],
  ];
  const results = await Promise.all(cases.map(([args, , key]) => pulsebus(args, key)));
  expect(results).toMatchObject(
    cases.map(([, message]) => ({ code: 2, stdout: '', stderr: expect.stringMatching(message) })),
  );
});

test('postgres sql prints the schema, and no other command loads PostgreSQL', async () => {
  const [sql, bad, help] = await Promise.all([
    pulsebus(['postgres', 'sql', '--schema', 'bus']),
    pulsebus(['postgres', 'sql', '--from', 'two']),
    runScript(MAIN, ['--help'], { env: { NODE_DEBUG: 'module' } }),
  ]);
  expect(sql).toMatchObject({ code: 0, stdout: postgresSql({ schema: 'bus' }) });
  expect(bad).toMatchObject({ code: 2, stderr: '--from takes a whole number, but got "two".\n' });
  expect(help.stderr).toContain('src/cli/postgres-sql');
  expect(help.stderr).not.toContain('src/durable/stores/postgres/');
});

test('a command ends quietly when its reader has left', async () => {
  const { child, ended } = startScript(MAIN, ['postgres', 'sql']);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});
