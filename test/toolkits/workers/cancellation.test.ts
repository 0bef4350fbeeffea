import { getEventListeners } from 'node:events';
import { BroadcastChannel } from 'node:worker_threads';
import { createPool, fixture, latch, tasks } from './support';

test.each(['spinUntilAborted', 'spinUntilThrown', 'sleepUntilAborted'])(
  '%s sees its cancellation, and the thread survives',
  async (name) => {
    const pool = createPool();
    const threadId = pool.queue(tasks, 'threadId');
    const before = await threadId.add(null);
    const { cells, begun, noticed } = latch();
    const task = pool.queue(tasks, name).add(cells);
    await begun();

    const reason = new Error('Enough.');
    expect([task.cancel(reason), task.cancel(), task.state]).toEqual([true, false, 'cancelled']);
    await expect(task).rejects.toBe(reason);
    await noticed();
    expect(await threadId.add(null)).toBe(before);
  },
);

test('a task that ignores its cancellation loses its thread, and harms no other', async () => {
  const pool = createPool({ cancelGraceMs: 5 });
  const threadId = pool.queue(tasks, 'threadId');
  const before = await threadId.add(null);
  const { cells, begun } = latch();
  const stubborn = pool.queue(tasks, 'block').add(cells);
  const next = threadId.add(null);
  await begun();
  stubborn.cancel();
  await expect(stubborn).rejects.toMatchObject({ name: 'AbortError' });
  expect(await next).not.toBe(before);
  expect(pool.stats()).toEqual({ threads: 1, busy: 0, pending: 0 });
});

test('with several tasks a thread, it takes those that run beside it along', async () => {
  const queue = createPool({ cancelGraceMs: 5, tasksPerThread: 2 }).queue(tasks, 'wait');
  const { cells, begun } = latch();
  const [stubborn, beside] = [queue.add(cells), queue.add(cells)];
  await begun(2);
  stubborn.cancel();
  await expect(beside).rejects.toMatchObject({ code: 'WORKER_CRASHED' });
});

test("a thread that still loads a cancelled task's module does not count as free", async () => {
  const pool = createPool({ maxThreads: 2 });
  const channel = new BroadcastChannel('hangs-on-load');
  const stuck = pool.queue(fixture('hangs-on-load.js')).add(null);
  await new Promise((resolve) => (channel.onmessage = resolve));
  channel.close();
  stuck.cancel();
  expect(await pool.queue(tasks, 'double').add(2)).toBe(4);
});

test('a cancelled task that had not begun never runs', async () => {
  const queue = createPool().queue(tasks, 'block');
  const [first, never] = [latch(), latch()];
  queue.add(first.cells);
  const controller = new AbortController();
  const waiting = queue.add(never.cells, { signal: controller.signal });
  await first.begun();
  controller.abort('why');
  const late = queue.add(never.cells, { signal: controller.signal });
  first.open();
  await queue.add(first.cells);
  for (const task of [waiting, late]) await expect(task).rejects.toBe('why');
  expect([never.timesBegun(), queue.size]).toEqual([0, 0]);
});

test('a timeout counts from add, and aborts the signal of a running task', async () => {
  const pool = createPool();
  const { cells, begun, noticed } = latch();
  jest.useFakeTimers({ doNotFake: ['Date', 'setImmediate', 'nextTick'] });
  try {
    const queue = pool.queue(tasks, 'spinUntilThrown');
    const running = queue.add(cells, { timeoutMs: 100 });
    const waiting = queue.add(cells, { timeoutMs: 50 });
    await begun();
    jest.advanceTimersByTime(99);
    expect([running.state, waiting.state]).toEqual(['running', 'failed']);
    jest.advanceTimersByTime(1);
    await expect(running).rejects.toMatchObject({ code: 'TIMEOUT' });
    await expect(running).rejects.toThrow('still running after its timeoutMs of 100');
    await noticed();
    await pool.close();
  } finally {
    jest.useRealTimers();
  }
});

test('a task that has ended leaves no listener on its signal', async () => {
  const { signal } = new AbortController();
  await createPool().queue(tasks, 'echo').add(1, { signal, timeoutMs: 50_000 });
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});
