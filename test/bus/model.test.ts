import fc from 'fast-check';
import { scenarios } from './model/scenario';
import { play } from './model/play';

const seed = Number(process.env.MODEL_SEED ?? 20261221);
const numRuns = Number(process.env.MODEL_RUNS ?? 400);

test('in any scenario each pulse ends once per flow, order and limits hold, and every promise settles', async () => {
  jest.useFakeTimers();
  const totals = {
    handled: 0,
    failed: 0,
    dropped: 0,
    shutdown: 0,
    deadlocks: 0,
    superseded: 0,
    refused: 0,
    opened: 0,
    postponed: 0,
    cancelled: 0,
  };
  await fc.assert(
    fc.asyncProperty(scenarios, async (scenario) => {
      const { violations, counts } = await play(scenario);
      expect(violations).toEqual([]);
      for (const name of Object.keys(totals) as (keyof typeof totals)[])
        totals[name] += counts[name];
    }),
    { seed, numRuns },
  );
  // The scenarios must reach every kind of end, or the property says little.
  expect(Math.min(...Object.values(totals))).toBeGreaterThan(20);
}, 600_000);
