import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { flood, floods } from './floods';
import { full, light } from './mixes';
import { printCounts, showProgress } from './print';
import type { Random } from './random';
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
  'cancelled',
  'refused',
  'FLOW_TIMEOUT',
  'DEADLOCK',
  'WORKER_CRASHED',
];
/** A slow machine plays few rounds in its time, and some ends are rare. */
const MAX_EXTRA_ROUNDS = 30;

export interface Plan {
  /** It ends with the round that reaches either this or `seconds`. */
  pulses: number;
  seconds: number;
  /** How many of a hundred pulses go through the full mix. The others go through the light one. */
  fullPercent: number;
}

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

export async function soakMemory(
  random: Random,
  { pulses, seconds, fullPercent }: Plan,
): Promise<void> {
  console.log(
    `In memory, with the heap capped at ${(getHeapStatistics().heap_size_limit / 2 ** 20).toFixed(0)} MiB`,
  );
  for (const { name, description } of [full, light])
    console.log(`The ${name} mix: ${description}.`);
  const [totals, began] = [new Counts(), performance.now()];
  const accepted = () => totals.get('accepted') ?? 0;
  const endProgress = showProgress(accepted);
  const playUntil = async (share: number) => {
    while (accepted() < pulses * share && performance.now() - began < seconds * 1000 * share) {
      const inFull = totals.get('accepted in the full mix') ?? 0;
      const mix = inFull * 100 <= accepted() * fullPercent ? full : light;
      await withinTime(playRound(mix, random, totals));
    }
    return heapMb();
  };
  const warm = await playUntil(0.25);
  await playUntil(1);
  const missing = () => KINDS.filter((kind) => !totals.has(kind));
  for (let left = MAX_EXTRA_ROUNDS; left > 0 && missing().length > 0; left--)
    await withinTime(playRound(full, random, totals));
  const last = await heapMb();

  endProgress();
  printCounts(totals);
  assert.deepEqual(missing(), [], 'The load never reached these ends.');
  console.log(
    'For every flow of every bus, accepted = handled + dead letters + superseded + cancelled.',
  );
  console.log(
    `Heap: ${warm.toFixed(1)} MB after the first quarter, ${last.toFixed(1)} MB at the end.`,
  );
  assert(last - warm < MAX_GROWTH_MB, 'The heap grew.');

  for (const name of Object.keys(floods))
    console.log(`Flood of ${name}: ${await withinTime(flood(name))}`);
}
