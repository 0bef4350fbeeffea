// Usage: npm run soak -- [--seconds 180] [--seed N]
// The seed fixes the stream of choices. Timers and threads still interleave as they will.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { getHeapStatistics } from 'node:v8';
import { flood, floods } from './floods';
import { Random } from './random';
import { Counts, playRound } from './round';

const MAX_GROWTH_MB = 5;
const MAX_STEP_MS = 120_000;
/** The load must reach each of these ends, or the accounts say little. */
const KINDS = [
  'handled',
  'failed',
  'dropped',
  'shutdown',
  'superseded',
  'refused',
  'FLOW_TIMEOUT',
  'DEADLOCK',
  'WORKER_CRASHED',
];
/** A slow machine plays few rounds in its time, and some ends are rare. */
const MAX_EXTRA_ROUNDS = 30;

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '180' },
    seed: { type: 'string', default: `${randomInt(2 ** 31)}` },
  },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];

async function heapMb(): Promise<number> {
  // Lets the last timers of a round, which hold its bus, run out.
  await sleep(50);
  gc!();
  return process.memoryUsage().heapUsed / 1e6;
}

/** The timer also keeps the process alive, so that a hang fails the soak instead of ending it quietly. */
async function withinTime<T>(step: Promise<T>): Promise<T> {
  const timer = setTimeout(() => assert.fail('A step hung.'), MAX_STEP_MS);
  return step.finally(() => clearTimeout(timer));
}

async function main(): Promise<void> {
  assert(seconds > 0 && Number.isInteger(seed), 'Usage: npm run soak -- [--seconds N] [--seed N]');
  console.log(
    `Seed ${seed}, ${seconds} s, heap capped at ${(getHeapStatistics().heap_size_limit / 2 ** 20).toFixed(0)} MiB`,
  );
  const [random, totals] = [new Random(seed), new Counts()];
  const playFor = async (share: number) => {
    const until = performance.now() + seconds * 1000 * share;
    while (performance.now() < until) await withinTime(playRound(random, totals));
    return heapMb();
  };
  const warm = await playFor(0.25);
  await playFor(0.75);
  const missing = () => KINDS.filter((kind) => !totals.has(kind));
  for (let left = MAX_EXTRA_ROUNDS; left > 0 && missing().length > 0; left--)
    await withinTime(playRound(random, totals));
  const last = await heapMb();

  console.log(
    [...totals]
      .map(([name, count]) => `  ${String(name)}: ${count.toLocaleString('en')}`)
      .sort()
      .join('\n'),
  );
  assert.deepEqual(missing(), [], 'The load never reached these ends.');
  console.log('For every flow of every bus, accepted = handled + dead letters + superseded.');
  console.log(
    `Heap: ${warm.toFixed(1)} MB after the first quarter, ${last.toFixed(1)} MB at the end.`,
  );
  assert(last - warm < MAX_GROWTH_MB, 'The heap grew.');

  for (const name of Object.keys(floods))
    console.log(`Flood of ${name}: ${await withinTime(flood(name))}`);
}

void main();
