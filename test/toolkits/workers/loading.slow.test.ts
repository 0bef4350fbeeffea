// Loads are timed by the real clock, so these tests take seconds.
import { join } from 'node:path';
import { setEnvironmentData } from 'node:worker_threads';
import { Scripted } from '../../features/offload/fixtures/flows';
import { Run } from '../../features/offload/fixtures/pulses';
import { failureOf, makeBus, startBus } from '../../support/bus';
import { createPool, fixture, sharedCells, tasks, until } from './support';

const hangs = fixture('hangs-on-load.js');

/** A setup module that hangs in the threads whose numbers, from 1, are given. */
function setupThatHangsIn(...threads: number[]) {
  setEnvironmentData('setups', { count: sharedCells(1), threads });
  return join(__dirname, '../../features/offload/fixtures/hanging-setup.ts');
}

test('a load that passes loadTimeoutMs fails its tasks, and its thread is replaced', async () => {
  const pool = createPool({ loadTimeoutMs: 5000 });
  const stuck = [1, 2, 3].map((request) => pool.queue(hangs).add(request));
  const other = pool.queue(tasks, 'double').add(2);
  for (const task of stuck) {
    expect(await failureOf(task)).toMatchObject({
      code: 'WORKER_LOAD_FAILED',
      message: expect.stringMatching(/hangs-on-load\.js did not load.*loadTimeoutMs \(5000\)/),
    });
  }
  expect(await other).toBe(4);
});

test('a thread that hangs before it is ready fails start', async () => {
  const execArgv = ['--require', fixture('blocks-on-load.js')];
  const starting = createPool({ minThreads: 1, loadTimeoutMs: 50, execArgv }).start();
  await expect(starting).rejects.toThrow(/could not start.*loadTimeoutMs/);
});

test('a hung load that no task waits for any longer gives way, with no deadline at all', async () => {
  const pool = createPool({ loadTimeoutMs: Infinity });
  await pool.queue(tasks, 'double').add(1);
  const stuck = pool.queue(hangs).add(null, { timeoutMs: 1000 });
  expect(await failureOf(stuck)).toMatchObject({ code: 'TIMEOUT' });
  expect(await pool.queue(tasks, 'double').add(2)).toBe(4);
});

test('a start that waits for a hung setup says so, and then fails', async () => {
  const workers = { setup: setupThatHangsIn(1), loadTimeoutMs: 11_000 };
  const { nexus, lines } = makeBus([Scripted], { workers });
  expect(await failureOf(nexus.start())).toMatchObject({
    code: 'WORKER_LOAD_FAILED',
    message: expect.stringMatching(/Scripted.*hanging-setup\.ts did not load/),
  });
  expect(lines).toContainEqual(
    expect.objectContaining({
      level: 40,
      msg: expect.stringMatching(/hanging-setup\.ts for 10 s/),
    }),
  );
});

test('timeoutMs ends an attempt whose thread hangs in setup, and a retry gets another thread', async () => {
  const { conduit, nexus } = await startBus(
    [[Scripted, { timeoutMs: 500, retry: { attempts: 20, delayMs: 0 } }]],
    { workers: { maxThreads: 1, setup: setupThatHangsIn(2), loadTimeoutMs: Infinity } },
  );
  // The first attempt ends thread 1, the second times out on thread 2, and a later one has thread 3.
  expect(await conduit.ask(new Run('exitOnce'))).toBe('survived');
  await until(() => nexus.stats().flows['Scripted']!.handled === 1);
  expect(nexus.stats().flows['Scripted']!.retried).toBeGreaterThanOrEqual(2);
});
