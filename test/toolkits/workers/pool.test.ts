import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { WorkerPool, type Task } from 'pulsebus/workers';
import { range, stateOf } from '../../support/async';
import { createPool, fixture, latch, tasks, until } from './support';

describe('a task', () => {
  test('gives the result of a sync or an async function, on queues that share a thread', async () => {
    const pool = createPool();
    const sync = pool.queue<number, number>(tasks, 'double').add(2);
    const later = pool.queue<number, number>(tasks, 'doubleLater').add(3);
    expect(await Promise.all([sync, later])).toEqual([4, 6]);
    expect(pool.stats()).toEqual({ threads: 1, busy: 0, pending: 0 });
  });

  test('goes from pending through running to succeeded', async () => {
    const pool = createPool();
    const { cells, begun, open } = latch();
    const queue = pool.queue(tasks, 'block');
    const [first, second] = [queue.add(cells), queue.add(cells)];
    expect([first.state, first.request, first.outcome]).toEqual(['pending', cells, undefined]);

    await begun();
    expect([first.state, second.state]).toEqual(['running', 'pending']);
    expect(pool.stats()).toEqual({ threads: 1, busy: 1, pending: 1 });
    expect([queue.size, ...queue]).toEqual([2, first, second]);

    open();
    const outcome = await first.settled();
    expect(outcome).toEqual({ state: 'succeeded', request: cells, value: await first.promise });
    expect([first.state, first.outcome]).toEqual(['succeeded', outcome]);
  });

  test('has catch and finally, and an outcome that matches how it ended', async () => {
    const pool = createPool();
    const failed = pool.queue(tasks, 'throwRequest').add('no');
    const succeeded = pool.queue(tasks, 'echo').add('yes');
    const cancelled = pool.queue(tasks, 'echo').add('never');
    cancelled.cancel('why');
    const describe = async (task: Task<unknown, unknown>) =>
      (await task.settled()).match({
        value: (value) => ['value', value],
        error: (error) => ['error', error],
        cancelled: (reason) => ['cancelled', reason],
      });
    expect(await Promise.all([succeeded, failed, cancelled].map(describe))).toEqual([
      ['value', 'yes'],
      ['error', 'no'],
      ['cancelled', 'why'],
    ]);
    const onEnd = jest.fn();
    expect([await failed.catch(String), await succeeded.finally(onEnd)]).toEqual(['no', 'yes']);
    expect(onEnd).toHaveBeenCalledTimes(1);
  });

  test('gets a request of its own, though the caller gave many tasks the same object', async () => {
    const queue = createPool().queue(tasks, 'increment');
    const inner = { count: 0 };
    for (const extra of [undefined, new Map()]) {
      const counts = await Promise.all(range(2000).map(() => queue.add({ inner, extra })));
      expect(new Set(counts)).toEqual(new Set([1]));
    }
  });

  test('gets all that a structured clone keeps', async () => {
    const queue = createPool().queue<unknown, any>(tasks, 'echo');
    const shared = { when: new Date(5) };
    const [twice, match] = await Promise.all([
      queue.add([shared, shared]),
      queue.add(/b/.exec('ab')),
    ]);
    expect(twice).toEqual([shared, shared]);
    expect(twice[0]).toBe(twice[1]);
    expect([match[0], match.index]).toEqual(['b', 1]);
  });

  test('moves buffers both ways', async () => {
    const pool = createPool();
    const bytes = Uint8Array.of(0, 255);
    const invert = pool.queue(fixture('buffers.ts'), 'invert');
    const result = await invert.add(bytes, { transfer: [bytes.buffer] });
    expect([...(result as { bytes: Uint8Array }).bytes]).toEqual([255, 0]);
    expect(bytes.length).toBe(0);
    expect(await pool.queue(fixture('buffers.ts'), 'lastLength').add(null)).toBe(0);
  });
});

describe('a queue', () => {
  test.each([
    ['a URL', pathToFileURL(tasks)],
    ['a URL in a string', pathToFileURL(tasks).href],
    ['a relative path', relative(process.cwd(), tasks)],
    ['a path with no extension', tasks.slice(0, -3)],
  ])('takes %s', async (_, module) => {
    expect(await createPool().queue(module, 'double').add(4)).toBe(8);
  });

  test('whenAll waits for the tasks added so far, failed or not, and for no later one', async () => {
    const pool = createPool({ tasksPerThread: 3 });
    const queue = pool.queue(tasks, 'wait');
    const [early, late] = [latch(), latch()];
    const failing = queue.add('no cells');
    queue.add(early.cells);
    const all = queue.whenAll();
    const later = queue.add(late.cells);
    await late.begun();
    expect(await stateOf(all)).toBe('pending');
    early.open();
    await all;
    expect([failing.state, ...queue]).toEqual(['failed', later]);
  });
});

describe('a result bag', () => {
  test('collects outcomes from its creation to its disposal', async () => {
    const queue = createPool().queue<number, number>(tasks, 'double');
    await queue.add(1);
    const bag = queue.createResultBag();
    queue.add(2);
    queue.add(3).cancel();
    await queue.whenAll();
    bag[Symbol.dispose]();
    await queue.add(4);
    expect([...bag].map(({ request, state }) => [request, state])).toEqual([
      [3, 'cancelled'],
      [2, 'succeeded'],
    ]);
    expect([bag.size, bag.tryTake()?.request, (await bag.take())?.value]).toEqual([2, 3, 4]);
    expect([bag.tryTake(), await bag.take()]).toEqual([undefined, undefined]);
  });

  test('take waits; one that timed out or was aborted takes nothing', async () => {
    const queue = createPool().queue(tasks, 'double');
    const bag = queue.createResultBag();
    expect(await bag.take({ timeoutMs: 1 })).toBeUndefined();
    const controller = new AbortController();
    const [aborted, waiting] = [bag.take({ signal: controller.signal }), bag.take()];
    controller.abort('why');
    await expect(aborted).rejects.toBe('why');
    queue.add(5);
    expect(await waiting).toMatchObject({ request: 5, value: 10 });
  });

  test('ends its takers when the pool has closed, after the last outcome', async () => {
    const pool = createPool();
    const queue = pool.queue(tasks, 'double');
    const bag = queue.createResultBag();
    const takes = [bag.take(), bag.take()];
    queue.add(1);
    await pool.close();
    takes.push(queue.createResultBag().take());
    expect((await Promise.all(takes)).map((one) => one?.value)).toEqual([2, undefined, undefined]);
  });
});

describe('threads', () => {
  test('grow with the load up to maxThreads, and shrink to minThreads', async () => {
    const pool = createPool({ minThreads: 1, maxThreads: 3, idleTimeoutMs: 1 });
    expect(pool.stats().threads).toBe(0);
    await pool.start();
    expect(pool.stats()).toEqual({ threads: 1, busy: 0, pending: 0 });

    const { cells, begun, open } = latch();
    const added = range(5).map(() => pool.queue(tasks, 'block').add(cells));
    await begun(3);
    expect(pool.stats()).toEqual({ threads: 3, busy: 3, pending: 2 });
    open();
    expect(new Set(await Promise.all(added)).size).toBe(3);
    await until(() => pool.stats().threads === 1);
    const queue = pool.queue(tasks, 'threadId');
    expect(await Promise.all(added)).toContain(await queue.add(null));
  });

  test('do not grow for tasks that come one at a time', async () => {
    const pool = createPool({ maxThreads: 4 });
    const queue = pool.queue(tasks, 'double');
    for (const number of range(20)) await queue.add(number);
    expect(pool.stats().threads).toBe(1);
  });

  test('run tasksPerThread async tasks each, and no more', async () => {
    const pool = createPool({ tasksPerThread: 3 });
    const { cells, begun, open } = latch();
    const queue = pool.queue(tasks, 'wait');
    const added = range(4).map(() => queue.add(cells));
    await begun(3);
    expect(added.map(({ state }) => state)).toEqual(['running', 'running', 'running', 'pending']);
    open();
    expect(new Set(await Promise.all(added)).size).toBe(1);
  });

  test('get the flags that they are given', async () => {
    const queue = createPool({ execArgv: ['--no-deprecation'] }).queue(tasks, 'execArgv');
    expect(await queue.add(null)).toContain('--no-deprecation');
  });
});

describe('closing', () => {
  test('close finishes the work, refuses more, and may be called again', async () => {
    const pool = createPool({ maxThreads: 2 });
    const queue = pool.queue(tasks, 'doubleLater');
    const added = range(50).map((number) => queue.add(number));
    const closed = pool.close();
    expect(() => queue.add(1)).toThrow(expect.objectContaining({ code: 'POOL_CLOSED' }));
    await Promise.all([closed, pool.close()]);
    expect(added.map((task) => task.outcome?.value)).toEqual(range(50).map((n) => n * 2));
    expect(pool.stats()).toEqual({ threads: 0, busy: 0, pending: 0 });
    await expect(pool.start()).rejects.toMatchObject({ code: 'POOL_CLOSED' });
  });

  test('destroy cancels the work, even during close and in a task that ignores it', async () => {
    const pool = createPool({ cancelGraceMs: undefined });
    const { cells, begun, timesBegun } = latch();
    const added = range(3).map(() => pool.queue(tasks, 'block').add(cells));
    await begun();
    await Promise.all([pool.close(), pool.destroy()]);
    for (const { outcome } of added) {
      expect(outcome).toMatchObject({ state: 'cancelled', error: { code: 'POOL_CLOSED' } });
    }
    expect([timesBegun(), pool.stats().threads]).toEqual([1, 0]);
  });

  test.each([
    ['timeoutMs', () => ({ timeoutMs: 0 })],
    ['signal', () => ({ signal: AbortSignal.abort() })],
  ])('close cancels what is left at its %s', async (_, limit) => {
    const pool = createPool({ cancelGraceMs: 0 });
    const { cells, begun } = latch();
    const task = pool.queue(tasks, 'block').add(cells);
    await begun();
    await pool.close(limit());
    expect(task.outcome).toMatchObject({ state: 'cancelled', error: { code: 'POOL_CLOSED' } });
    expect(pool.stats().threads).toBe(0);
  });

  test('close refuses a wrong option, and lets work that ends in time finish', async () => {
    const pool = createPool();
    await expect(pool.close({ force: true } as never)).rejects.toThrow('unknown option "force"');
    const task = pool.queue(tasks, 'doubleLater').add(1);
    await pool.close({ timeoutMs: 50_000 });
    expect(await task).toBe(2);
  });

  test('destroy lets a task clean up for a cancelGraceMs that was set', async () => {
    const pool = createPool({ cancelGraceMs: 5000 });
    const { cells, begun } = latch();
    pool.queue(tasks, 'block').add(cells);
    await begun();
    jest.useFakeTimers({ doNotFake: ['Date', 'setImmediate', 'nextTick'] });
    try {
      const destroyed = pool.destroy();
      jest.advanceTimersByTime(4999);
      expect(pool.stats().threads).toBe(1);
      jest.advanceTimersByTime(1);
      await destroyed;
    } finally {
      jest.useRealTimers();
    }
  });

  test('await using destroys', async () => {
    let task;
    {
      await using pool = new WorkerPool();
      task = pool.queue(tasks, 'block').add(latch().cells);
    }
    expect(task.state).toBe('cancelled');
  });
});

test('metrics count the tasks that have ended, and time their wait and their run', async () => {
  expect(createPool().metrics()).toEqual({ completed: 0, succeeded: 0, failed: 0, cancelled: 0 });
  const pool = createPool({ recordTimes: true });
  expect(pool.metrics()).toMatchObject({ completed: 0, runMs: { mean: 0, max: 0 } });
  const before = performance.now();
  pool.queue(tasks, 'spin').add(30);
  pool.queue(tasks, 'echo').add(1).cancel();
  await pool.queue(tasks, 'throwRequest').add(1).settled();
  const elapsed = performance.now() - before;
  const { waitMs, runMs, ...counts } = pool.metrics();
  expect(counts).toEqual({ completed: 3, succeeded: 1, failed: 1, cancelled: 1 });
  // The task that threw waited for the one that spun.
  for (const { mean, max } of [waitMs!, runMs!]) {
    expect([max >= 30, max <= elapsed, mean >= 15, mean < max]).toEqual([true, true, true, true]);
  }
});

describe('limits and options', () => {
  test('maxPending counts only tasks that have not begun', async () => {
    const queue = createPool({ maxPending: 2 }).queue(tasks, 'block');
    const { cells, begun } = latch();
    queue.add(cells);
    await begun();
    const waiting = [queue.add(cells), queue.add(cells)];
    expect(() => queue.add(cells)).toThrow(expect.objectContaining({ code: 'POOL_FULL' }));
    waiting[0]!.cancel();
    expect(queue.add(cells).state).toBe('pending');
  });

  const queue = () => createPool().queue(tasks, 'echo');
  test.each<[string, () => unknown]>([
    ['"maxThreads" takes a whole number from 1, but got 0', () => createPool({ maxThreads: 0 })],
    ['"minThreads" takes a whole number from 0 to', () => createPool({ minThreads: 2 })],
    ['"idleTimeoutMs" takes', () => createPool({ idleTimeoutMs: 2 ** 31 })],
    ['unknown option "threads"', () => createPool({ threads: 2 } as never)],
    ['"resourceLimits.stackSizeMb"', () => createPool({ resourceLimits: { stackSizeMb: NaN } })],
    ['"module" takes a path or a file URL', () => createPool().queue(new URL('data:,'))],
    ['"timeoutMs" takes', () => queue().add(1, { timeoutMs: -1 })],
    ['"priority" takes a finite number', () => queue().add(1, { priority: NaN })],
    ['"loadTimeoutMs" takes', () => createPool({ loadTimeoutMs: 0 })],
    ['its .buffer', () => queue().add(1, { transfer: [new Uint8Array(1) as never] })],
  ])('refuses with %s', (message, call) => {
    expect(call).toThrow(message);
    expect(call).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' }));
  });
});
