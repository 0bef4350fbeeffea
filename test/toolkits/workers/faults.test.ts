import { PulseBusError } from 'pulsebus/workers';
import { range } from '../../support/async';
import { createPool, fixture, latch, sharedCells, tasks, until } from './support';

const errorOf = async (task: { settled(): Promise<{ error?: unknown }> }): Promise<any> =>
  (await task.settled()).error;

describe('an error', () => {
  test("keeps its name, code, cause, fields and the thread's stack", async () => {
    const error = await errorOf(createPool().queue(tasks, 'throwError').add('Over quota.'));
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({ name: 'QuotaError', message: 'Over quota.', code: 'E_QUOTA' });
    expect([error.limits.bytes, error.retry]).toEqual([10n, '[Function: retry]']);
    expect(error.self).toBe(error);
    expect(error.stack).toContain(tasks);
    expect(error.cause).toBeInstanceOf(TypeError);
    expect(error.cause).toMatchObject({ message: 'The disk is full.', code: 'ENOSPC' });
  });

  test('keeps the errors that it holds', async () => {
    const error = await errorOf(createPool().queue(tasks, 'throwAggregate').add(null));
    expect(error).toBeInstanceOf(AggregateError);
    expect(error.errors).toEqual([new SyntaxError('First.')]);
  });

  test('may be any value', async () => {
    const queue = createPool().queue(tasks, 'throwRequest');
    for (const thrown of [undefined, null, 'text', { status: 404 }]) {
      expect(await queue.add(thrown).settled()).toMatchObject({ state: 'failed', error: thrown });
    }
  });
});

describe('a value that cannot be cloned fails its task alone', () => {
  test('as a request among many', async () => {
    const queue = createPool().queue(tasks, 'echo');
    const bad = [
      () => {},
      { inner: Symbol('no') },
      new WeakMap(),
      {
        get broken() {
          throw new Error('No.');
        },
      },
    ];
    const added = range(2000).map((index) => queue.add(bad[index - 1500] ?? index));
    await queue.whenAll();
    expect(added.map(({ outcome }) => outcome!.value ?? (outcome!.error as any).code)).toEqual(
      range(2000).map((index) => (bad[index - 1500] ? 'NOT_CLONEABLE' : index)),
    );
  });

  test.each([
    ['as a result', 'returnFunction'],
    ['as a result too deep for the main thread to read', 'returnDeep'],
  ])('%s', async (_, name) => {
    const pool = createPool({ resourceLimits: { stackSizeMb: 64 } });
    const threadId = pool.queue(tasks, 'threadId');
    const before = await threadId.add(null);
    const error = await errorOf(pool.queue(tasks, name).add(20_000));
    expect(error).toBeInstanceOf(PulseBusError);
    expect(error.code).toBe('NOT_CLONEABLE');
    expect(await threadId.add(null)).toBe(before);
  });
});

describe('a thread that dies', () => {
  test.each([
    ['exit', { exitCode: 7 }],
    ['throwUncaught', { message: 'Nobody caught this.', code: 'E_QUOTA' }],
    ['exhaustMemory', { code: 'ERR_WORKER_OUT_OF_MEMORY' }],
  ])('by %s fails that task, and every other runs once', async (action, cause) => {
    const pool = createPool({ maxThreads: 2, resourceLimits: { maxOldGenerationSizeMb: 48 } });
    const queue = pool.queue(tasks, 'tally');
    const runs = sharedCells(2000);
    const added = range(2000).map((index) =>
      queue.add({ runs, index, action: index === 1000 && action }),
    );
    await queue.whenAll();
    expect(added.filter(({ state }) => state !== 'succeeded')).toEqual([added[1000]]);
    expect(added[1000]!.outcome!.error).toMatchObject({ code: 'WORKER_CRASHED', cause });
    expect(new Set(runs)).toEqual(new Set([1]));
  });

  test('between tasks gives a warning, and is replaced up to minThreads', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const pool = createPool({ minThreads: 1 });
    await pool.queue(tasks, 'throwAfterReturning').add(null);
    await until(() => warn.mock.calls.length > 0);
    expect(String(warn.mock.calls[0]![0])).toContain('Too late.');
    expect(warn.mock.calls[0]![1]).toMatchObject({ detail: expect.stringContaining(tasks) });
    warn.mockRestore();
    expect(pool.stats().threads).toBe(1);
    expect(await pool.queue(tasks, 'double').add(1)).toBe(2);
  });

  test('has passed on all that it printed, though it never yielded', async () => {
    const write = jest.spyOn(process.stdout, 'write').mockImplementation(() => true);
    const pool = createPool({ cancelGraceMs: 0 });
    const { cells, begun } = latch();
    pool.queue(tasks, 'printThenBlock').add(cells);
    await begun();
    await pool.destroy();
    const printed = write.mock.calls.map(([chunk]) => chunk);
    write.mockRestore();
    expect(printed).toEqual(['one', 'two', 'three']);
  });

  test('of a request too deep for its stack fails that task, and does not try for ever', async () => {
    const queue = createPool({ resourceLimits: { stackSizeMb: 0.4 } }).queue(tasks, 'double');
    const deep = queue.add(range(1500).reduce<unknown[]>((inner) => [inner], []));
    const small = queue.add(1);
    expect(await errorOf(deep)).toMatchObject({
      code: 'WORKER_CRASHED',
      cause: { name: 'RangeError' },
    });
    expect(await small).toBe(2);
  });
});

describe('a module that cannot load fails its tasks, and no others', () => {
  test.each([
    ['missing.js', 'default', /missing\.js: There is no such file/, 0],
    ['throws-on-load.js', 'default', /throws-on-load\.js: No settings/, 0],
    ['tasks.js', 'tripple', /exports no function "tripple"\. Its functions are: .*double/, 0],
    ['exits-on-load.js', 'default', /exits-on-load\.js stopped its thread.*code 3/, 2],
  ])('%s, %s', async (name, exportName, message, threadsLost) => {
    const pool = createPool();
    const threadId = pool.queue<null, number>(tasks, 'threadId');
    const before = await threadId.add(null);
    const broken = pool.queue(fixture(name), exportName);
    const added = range(100).map(() => broken.add(null));
    const after = threadId.add(null);
    for (const task of added) {
      expect(await errorOf(task)).toMatchObject({ code: 'WORKER_LOAD_FAILED' });
      await expect(task).rejects.toThrow(message);
    }
    // Thread ids count up through the process, and the TypeScript loader may take some.
    expect((await after) - before).toBeLessThanOrEqual(threadsLost * 2);
  });
});

test.each([
  ['refuses its flags', ['--no-such-flag']],
  ['dies as it starts', ['--require', fixture('exits-on-load.js')]],
])('when a thread %s, start and all tasks fail', async (_, execArgv) => {
  const pool = createPool({ minThreads: 1, execArgv });
  await expect(pool.start()).rejects.toMatchObject({ code: 'WORKER_LOAD_FAILED' });
  const queue = pool.queue(tasks, 'echo');
  for (const task of range(10).map((index) => queue.add(index))) {
    expect(await errorOf(task)).toMatchObject({ code: 'WORKER_LOAD_FAILED' });
  }
  expect(pool.stats()).toEqual({ threads: 0, busy: 0, pending: 0 });
});
