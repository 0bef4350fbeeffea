import { existsSync } from 'node:fs';
import { subject } from '../conformance/store';
import { useSqlite } from '../durable/stores/sqlite/support';
import { Ping, startBus } from '../support/bus';
import { runScript, startScript } from '../support/process';
import { commandOn, HOUR, MAIN, managesFromTerminal } from './managing';

const sqlite = useSqlite();
const store = { bus: sqlite.bus, flags: () => ['--url', `sqlite:${sqlite.file()}`] };
const pulsebus = commandOn(store);

managesFromTerminal(store);

test('no stored text acts on the terminal, and payloads show only when asked for', async () => {
  const text = 'a\x1b[2J\x9b\r\n\u202eb';
  const flow = subject(() => Promise.reject(new Error(text, { cause: text })), { name: text });
  const { conduit, nexus } = await startBus([flow], sqlite.bus());
  await conduit.send(new Ping(`secret ${text}` as never), { id: text, tag: text });
  await nexus.idle();
  const [status, table, details, payloads, json] = await Promise.all([
    pulsebus('status'),
    pulsebus('dead'),
    pulsebus('dead', '--details'),
    pulsebus('dead', '--payloads'),
    pulsebus('dead', '--json'),
  ]);
  for (const { stdout } of [status, table, details, payloads, json]) {
    expect(stdout).toContain('a\\u001b[2J\\u009b');
    expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
    expect(stdout.includes('secret')).toBe(stdout === payloads.stdout);
  }
  expect(table.stdout.trimEnd().split('\n')).toHaveLength(2);
  expect(JSON.parse(json.stdout).items).toMatchObject([
    { tag: text, error: { cause: { message: text } } },
  ]);
});

test('a change needs a yes, and takes only what was there when it asked', async () => {
  const { conduit, nexus } = await startBus([subject()], sqlite.bus());
  const send = () => conduit.send(new Ping(), { delayMs: HOUR });
  const answer = async (line: string) => {
    const nodeArgs = ['--require', './test/cli/fixtures/keyboard.js'];
    const { child, ended } = startScript(MAIN, ['cancel', '--all', ...store.flags()], { nodeArgs });
    child.stderr.once('data', () => void send().then(() => child.stdin.end(line)));
    return ended;
  };
  await send();
  expect(await pulsebus('cancel', '--all')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/cancel 1 pulse\. .*--yes/),
  });
  expect(await answer('\n')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Nothing was changed'),
  });
  expect(await answer('y\n')).toMatchObject({ code: 0, stdout: 'Cancelled 2 pulses.\n' });
  expect(await nexus.pending.count()).toBe(1);
});

test('a command makes neither a file nor tables', async () => {
  expect(await pulsebus('status')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('does not exist'),
  });
  expect(existsSync(sqlite.file())).toBe(false);
  sqlite.rows('CREATE TABLE own (id)');
  expect(await pulsebus('status')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no tables'),
  });
  expect(sqlite.rows('SELECT name FROM sqlite_schema')).toEqual([{ name: 'own' }]);
});

test('a password in a stored error is not shown', async () => {
  const failure = new Error('no answer from amqp://me:hunter2@broker/a');
  const { conduit, nexus } = await startBus([subject(() => Promise.reject(failure))], sqlite.bus());
  await conduit.send(new Ping());
  await nexus.idle();
  for (const form of [[], ['--json']]) {
    const { stdout } = await runScript(MAIN, ['dead', ...form, ...store.flags()]);
    expect(stdout).toContain('amqp://me:***@broker/a');
    expect(stdout).not.toContain('hunter2');
  }
});

test('a mistake is named, exits with 2, and shows no password', async () => {
  await startBus([subject()], sqlite.bus());
  const [url, here] = ['mysql://me:hunter2@localhost/db', store.flags()];
  const cases: [string[], RegExp][] = [
    [['status'], /Give --url/],
    [['status', '--url', url], /must be postgres/],
    [['status', url], /Unexpected argument/],
    [[url, 'status'], /Unknown command/],
    [['cancel', '--yes', ...here], /or else --all/],
    [['cancel', '--yes', '--tag', '', ...here], /--tag is empty/],
    [['cancel', '--tag', 'a', '--tag', 'b', ...here], /--tag is given twice/],
    [['pending', '--flow', 'subjcet', ...here], /The flows are: subject/],
    [['dead', '--before', 'May', ...here], /--before takes/],
    [['pause', ...here], /--flow NAME/],
  ];
  for (const [args, message] of cases) {
    const { code, stdout, stderr } = await runScript(MAIN, args, {
      env: { PULSEBUS_URL: undefined },
    });
    expect({ code, stdout, stderr }).toEqual({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(message),
    });
    expect(stderr).not.toContain('hunter2');
  }
}, 120_000);
