import { systemClock } from '../../../src/core/clock';
import { deferred } from '../../../src/core/promises';
import { Routine } from '../../../src/durable/engine/routines';

test('a wake that comes while a failed routine is being tried again leads to one more run', async () => {
  const [isRetrying, mayEnd, ranAgain] = [deferred(), deferred(), deferred()];
  let runs = 0;
  const work = async (): Promise<void> => {
    if (++runs === 1) throw new Error('The store is away.');
    if (runs === 3) return ranAgain.resolve();
    isRetrying.resolve();
    await mayEnd.promise;
  };
  const routine = new Routine(systemClock, work, {
    failed: (error) => error as Error,
    recovered() {},
  });
  routine.wake();
  await isRetrying.promise;
  routine.wake();
  mayEnd.resolve();
  await ranAgain.promise;
  await routine.stop();
  expect(runs).toBe(3);
});
