import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { WorkerPool } from 'pulsebus/workers';

export const fixture = (name: string) => join(__dirname, 'fixtures', name);
export const tasks = fixture('tasks.js');

const pools: WorkerPool[] = [];
const openers: (() => void)[] = [];
afterEach(() => {
  const destroyed = pools.splice(0).map((pool) => pool.destroy());
  // A task that is still blocked would hold its pool for the whole of cancelGraceMs.
  for (const open of openers.splice(0)) open();
  return Promise.all(destroyed);
});

/** A pool that is destroyed after the test. It replaces no thread unless the test asks for that. */
export function createPool(options?: ConstructorParameters<typeof WorkerPool>[0]) {
  const pool = new WorkerPool({ maxThreads: 1, cancelGraceMs: 50_000, ...options });
  pools.push(pool);
  return pool;
}

export const sharedCells = (length: number) => new Int32Array(new SharedArrayBuffer(length * 4));

/** Resolves once `condition` holds. For state that announces no change, such as shared memory. */
export async function until(condition: () => boolean) {
  const deadline = Date.now() + 50_000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`This never came true: ${String(condition)}`);
    await delay(1);
  }
}

/** Shared memory by which a test follows, and holds up, code on a thread. */
export function latch() {
  const cells = sharedCells(3);
  const open = () => {
    Atomics.store(cells, 1, 1);
    Atomics.notify(cells, 1);
  };
  openers.push(open);
  return {
    cells,
    timesBegun: () => Atomics.load(cells, 0),
    begun: (times = 1) => until(() => Atomics.load(cells, 0) >= times),
    noticed: () => until(() => Atomics.load(cells, 2) > 0),
    open,
  };
}
