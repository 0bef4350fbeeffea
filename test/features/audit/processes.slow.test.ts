import { existsSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { verifyAuditTrail } from 'pulsebus';
import { range } from '../../support/async';
import { runScript, startScript } from '../../support/process';
import { newFile, numbersIn, writeTrail } from './support';

const WRITER = 'test/features/audit/fixtures/writer.ts';
const RUN = 1_000_000;

test('after each of 50 kills, the chain goes on with every line that was counted', async () => {
  const file = newFile();
  const counted: number[] = [];
  for (const run of range(50)) {
    const { child, printed, ended } = startScript(WRITER, [file, 'flood', `${run * RUN}`]);
    await printed(new RegExp(`(handled [1-9]\\d*\\n){${1 + (run % 5)}}`));
    child.kill('SIGKILL');
    const { stdout, signal } = await ended;
    expect(signal).toBe('SIGKILL');
    counted.push(Number(stdout.match(/\d+/g)!.at(-1)));
  }
  await writeTrail(0, { file });

  expect((await verifyAuditTrail(file)).problem).toBeUndefined();
  const numbers = numbersIn(file);
  for (const run of range(50)) {
    const own = numbers.filter((n) => Math.floor(n / RUN) === run);
    expect(own.length).toBeGreaterThanOrEqual(counted[run]!);
    expect(own.every((n, index) => n === run * RUN + index)).toBe(true);
  }
  expect(readdirSync(dirname(file)).filter((name) => name.endsWith('.lock'))).toEqual([]);
}, 180_000);

test('of several processes that start together, one writes', async () => {
  const file = newFile();
  const writers = range(3).map(() => startScript(WRITER, [file, 'hold']));
  const starts = await Promise.allSettled(writers.map(({ printed }) => printed(/started/)));
  const refusals = starts.flatMap((start) =>
    start.status === 'rejected' ? start.reason.message : [],
  );
  expect(refusals).toEqual(range(2).map(() => expect.stringContaining('is writing it')));
});

test('process.exit leaves the lines of all accepted pulses, and no lock', async () => {
  const file = newFile();
  await runScript(WRITER, [file, 'exit']);
  expect(numbersIn(file)).toEqual(range(3000));
  expect(readdirSync(dirname(file)).filter((name) => name.endsWith('.lock'))).toEqual([]);
  expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 3000 });
});

(existsSync('/dev/full') ? test : test.skip).each(['sync', 'async'])(
  'a logger on a full disk neither ends the process nor keeps it from ending (%s)',
  async (mode) => {
    const { code, stdout } = await runScript('test/features/audit/fixtures/full-logger.ts', [mode]);
    expect([code, JSON.parse(stdout)]).toEqual([
      0,
      { problems: [expect.stringContaining('ENOSPC')], handled: 0, undelivered: 2 },
    ]);
  },
);
