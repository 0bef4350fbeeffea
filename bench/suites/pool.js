import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { churn } from '../pool/tasks.js';

const tasks = new URL('../pool/tasks.js', import.meta.url);
const THREADS = 2;
const WARM_UP_MS = 400;
const MEASURE_MS = 1000;

// Each takes a thread count and a function's name, and gives request => promise of the result.
async function pulsebus(threads, name) {
  const { WorkerPool } = await import('../../dist/toolkits/workers/index.js');
  const queue = new WorkerPool({ minThreads: threads, maxThreads: threads }).queue(tasks, name);
  return (request) => queue.add(request);
}

const piscinaLike = (module, exportName, options) => async (threads, name) => {
  const { [exportName]: Pool } = await import(module);
  const size = { minThreads: threads, maxThreads: threads };
  const pool = new Pool({ filename: tasks.href, name, ...size, ...options });
  return (request) => pool.run(request);
};

async function poolifier(threads, name) {
  const { FixedThreadPool } = await import('poolifier');
  const file = fileURLToPath(new URL('../pool/poolifier-tasks.js', import.meta.url));
  const pool = new FixedThreadPool(threads, file);
  await new Promise((resolve) => pool.emitter.once('ready', resolve));
  return (request) => pool.execute(request, name);
}

const peers = {
  piscina: piscinaLike('piscina', 'Piscina'),
  tinypool: piscinaLike('tinypool', 'Tinypool'),
  poolifier,
};
// Not their default: a task that has been sent can then be stuck behind a long one.
const peersSendingAhead = {
  'piscina, 500 tasks a worker': piscinaLike('piscina', 'Piscina', {
    concurrentTasksPerWorker: 500,
  }),
  'tinypool, 500 tasks a worker': piscinaLike('tinypool', 'Tinypool', {
    concurrentTasksPerWorker: 500,
  }),
};

/** Tasks a second, with `outstanding` callers that each wait for one task before the next. */
async function rate(outstanding, runOne) {
  const runFor = async (durationMs) => {
    const start = performance.now();
    let done = 0;
    let isOver = false;
    setTimeout(() => (isOver = true), durationMs);
    const caller = async () => {
      while (!isOver) {
        await runOne(done);
        done++;
      }
    };
    await Promise.all(Array.from({ length: outstanding }, caller));
    return (done / (performance.now() - start)) * 1000;
  };
  await Promise.all(Array.from({ length: outstanding }, (_, index) => runOne(index)));
  await runFor(WARM_UP_MS);
  return runFor(MEASURE_MS);
}

const tiny = (open, outstanding) => async () => {
  const run = await open(THREADS, 'add');
  return rate(outstanding, async (a) => assert.equal(await run({ a, b: 1 }), a + 1));
};

/** About 20 ms of work on the machine where it was set. */
const ROUNDS = 16_000_000;
const heavy = (open, threads) => async () => {
  const expected = churn(ROUNDS);
  const run = await open(threads, 'churn');
  return rate(8, async () => assert.equal(await run(ROUNDS), expected));
};

const each = (pools, contender) =>
  Object.fromEntries(Object.entries(pools).map(([name, open]) => [name, contender(open)]));
const overBest = (pools) => (medians) =>
  medians.pulsebus / Math.max(...Object.keys(pools).map((name) => medians[name]));

export const cases = [
  {
    title: 'tiny tasks, 1,000 outstanding, 2 threads',
    unit: 'tasks/s',
    contenders: each({ pulsebus, ...peers, ...peersSendingAhead }, (open) => tiny(open, 1000)),
    targets: [
      { name: 'times the best peer', value: overBest(peers), atLeast: 4 },
      { name: 'times the best peer that is set to send ahead', value: overBest(peersSendingAhead) },
    ],
  },
  {
    title: 'tiny tasks, one at a time, 2 threads',
    unit: 'tasks/s',
    contenders: each({ pulsebus, ...peers }, (open) => tiny(open, 1)),
    targets: [{ name: 'times the best peer', value: overBest(peers), atLeast: 1 }],
  },
  {
    title: '20 ms CPU-bound tasks, 2 threads',
    unit: 'tasks/s',
    contenders: {
      ...each({ pulsebus, ...peers }, (open) => heavy(open, THREADS)),
      'pulsebus, 1 thread': heavy(pulsebus, 1),
    },
    targets: [
      {
        name: 'times one thread',
        value: (medians) => medians.pulsebus / medians['pulsebus, 1 thread'],
        atLeast: 1.8,
      },
    ],
  },
];
