import fc from 'fast-check';
import type { Task, TaskQueue } from 'pulsebus/workers';
import { range, settle } from '../../support/async';
import { createPool, latch, sharedCells, tasks, until } from './support';

/** Many quick tasks, so that the pool sends the next ones ahead. */
const warmUp = (queue: TaskQueue<boolean, number>) =>
  Promise.all(range(3000).map(() => queue.add(false)));

/** A pool whose threads have all started, and a queue whose tasks block on `cells` if told to. */
async function warmPool(maxThreads: number, cells: Int32Array) {
  const pool = createPool({ maxThreads, idleTimeoutMs: Infinity });
  const everyThread = latch();
  const remember = pool.queue(tasks, 'rememberThenBlock');
  for (let thread = 0; thread < maxThreads; thread++) remember.add([cells, everyThread.cells]);
  await everyThread.begun(maxThreads);
  everyThread.open();
  const queue = pool.queue<boolean, number>(tasks, 'blockIf');
  await warmUp(queue);
  return { pool, queue };
}

test('no task waits behind a long one while a thread is free', async () => {
  const { cells, open } = latch();
  const { queue } = await warmPool(2, cells);
  const long = queue.add(true);
  await Promise.all(range(1000).map(() => queue.add(false)));
  expect(long.state).not.toBe('succeeded');
  open();
  await long;
});

test('nor while the other thread is kept busy with newer tasks', async () => {
  const { cells } = latch();
  const { queue } = await warmPool(2, cells);
  queue.add(true);
  let isOver = false;
  const older = Promise.all(range(400).map(() => queue.add(false))).then(() => (isOver = true));
  const keepBusy = async () => {
    while (!isOver) await queue.add(false);
  };
  await Promise.all([older, ...range(2000).map(keepBusy)]);
  expect(queue.size).toBe(1);
});

test('no result waits for a later task', async () => {
  const { cells, begun } = latch();
  const { queue } = await warmPool(1, cells);
  const earlier = range(20).map(() => queue.add(false));
  const long = queue.add(true);
  await Promise.all([...earlier, begun()]);
  expect(long.state).toBe('running');
});

test('nor does that of an async task, with several tasks a thread', async () => {
  const pool = createPool({ tasksPerThread: 4 });
  const [quick, long] = [pool.queue(tasks, 'doubleAsync'), pool.queue(tasks, 'block')];
  const opened = latch();
  opened.open();
  await Promise.all([quick.add(0), long.add(opened.cells)]);
  const [first] = [quick.add(1), long.add(latch().cells)];
  expect(await first).toBe(2);
});

test('tasks that were sent ahead are still pending, and can be cancelled', async () => {
  const { cells, begun, open, timesBegun } = latch();
  const { pool, queue } = await warmPool(1, cells);
  const [, ...ahead] = range(100).map(() => queue.add(true));
  await begun();
  expect(pool.stats().pending).toBe(99);
  for (const task of ahead) task.cancel();
  open();
  await queue.add(false);
  expect(timesBegun()).toBe(1);
});

test('one thread begins tasks in the order that they were added', async () => {
  const queue = createPool().queue<null, number>(tasks, 'nextNumber');
  expect(await Promise.all(range(5000).map(() => queue.add(null)))).toEqual(range(5000));
});

test('higher priorities begin first, equals in order, and ahead of tasks that were sent ahead', async () => {
  const { cells, begun, open } = latch();
  const { pool, queue } = await warmPool(1, cells);
  const numbers = pool.queue<null, number>(tasks, 'nextNumber');
  queue.add(true);
  const early = range(3).map(() => numbers.add(null));
  await begun();
  const [low, high, cancelled, highest, highToo] = [-1, 1, 5, 2.5, 1].map((priority) =>
    numbers.add(null, { priority }),
  );
  cancelled!.cancel();
  await settle();
  open();
  expect(await Promise.all([highest, high, highToo, ...early, low])).toEqual(range(7));
});

test('timers run during an endless flood of tasks', async () => {
  const queue = createPool({ maxThreads: 2 }).queue(tasks, 'double');
  let done = 0;
  let isOver = false;
  const flood = range(1000).map(async () => {
    for (; !isOver; done++) await queue.add(1);
  });
  await until(() => done > 20_000);
  isOver = true;
  await Promise.all(flood);
  expect(queue.size).toBe(0);
});

test('whatever is cancelled and whatever crashes, every task ends and none runs twice', async () => {
  const step = fc.oneof(
    { weight: 60, arbitrary: fc.constant('add') },
    { weight: 6, arbitrary: fc.constant('pause') },
    { weight: 1, arbitrary: fc.constant('exit') },
    { weight: 20, arbitrary: fc.nat() },
  );
  const pool = createPool({ maxThreads: 3 });
  const queue = pool.queue(tasks, 'tally');
  const property = fc.asyncProperty(fc.array(step, { minLength: 150 }), async (steps) => {
    const runs = sharedCells(steps.length);
    const added: Task<any, unknown>[] = [];
    const neverBegun = new Set<unknown>();
    for (const one of steps) {
      if (one === 'pause') await added.at(-3)?.settled();
      else if (typeof one === 'string') {
        added.push(queue.add({ runs, index: added.length, action: one === 'exit' && one }));
        if (added.length % 7 === 0 && added.at(-1)!.cancel()) neverBegun.add(added.at(-1));
      } else added.at(-1 - (one % 10))?.cancel();
    }
    await until(() => queue.size === 0 && pool.stats().busy === 0);
    added.forEach((task, index) => {
      const { state, request, outcome } = task;
      if (state === 'cancelled') {
        expect(runs[index]).toBeLessThanOrEqual(neverBegun.has(task) ? 0 : 1);
      } else {
        const result = outcome!.value ?? (outcome!.error as any).code;
        expect([result, runs[index]]).toEqual([request.action ? 'WORKER_CRASHED' : index, 1]);
      }
    });
  });
  await fc.assert(property, { seed: 7, numRuns: 12, endOnFailure: true });
});
