import { range } from '../../support/async';
import { simulateJobs } from './jobs';

const first = Number(process.env.SIMULATION_SEED ?? 1);
const seeds = range(Number(process.env.SIMULATION_RUNS ?? 1)).map((n) => first + n);

test.each(seeds)(
  'each pulse ends once, in the order of its key, and all drains (seed %i)',
  async (seed) => {
    expect((await simulateJobs(seed)).violations).toEqual([]);
  },
);
