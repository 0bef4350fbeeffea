import { runScript } from '../support/process';

const run = (program: string) => runScript('test/bus/fixtures/exits.ts', [program]);

test.each([
  ['unstarted', 0, /3 held, since the bus was never started\. Await the start/],
  ['paused', 0, /ran out of other work.*\n.*flow "Save": 3 queued\. The flow is paused/],
  ['hung', 0, /flow "Save": 2 queued, 1 running\. .*never settles/],
  ['exit', 7, /process\.exit.*\n.*"Save": 1 (queued|running), 1 delayed\.\n +1 held until a trans/],
])('a process that ends with pulses unhandled says so: %s', async (program, code, report) => {
  expect(await run(program)).toMatchObject({ code, stderr: expect.stringMatching(report) });
});

test('a process that has handled all says nothing', async () => {
  expect(await run('clean')).toMatchObject({ code: 0, stderr: '', stdout: '' });
});

test('refused sends that nobody awaits cost no accepted pulse, and all are in the log', async () => {
  const { code, stdout, stderr } = await run('unawaited');
  const lines = stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
  const logged = (code: string) =>
    lines.filter((line) => line.code === code).reduce((sum, { refused }) => sum + refused, 0);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(lines.find((line) => 'total' in line)).toMatchObject({ handled: 4, total: 14 });
  expect([logged('BUS_FULL'), logged('BUS_CLOSED')]).toEqual([6, 8]);
  expect(lines.length).toBeLessThan(9);
});

test('a mistake in a send that nobody awaits stays loud', async () => {
  expect(await run('mistake')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('INVALID_PULSE'),
  });
});

test('calls that nobody awaits may be aborted while they wait', async () => {
  expect(await runScript('test/bus/fixtures/aborted.ts', [])).toMatchObject({ code: 0 });
});
