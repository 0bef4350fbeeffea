import { setImmediate } from 'node:timers/promises';
import { settle } from './async';

test('settle outlasts work that yields many times, but not work that never ends', async () => {
  let turns = 0;
  let limit = 100;
  const work = async () => {
    while (turns < limit) await setImmediate(turns++);
  };
  void work();
  await Promise.all([settle(), settle()]);
  expect(turns).toBe(100);

  limit = Infinity;
  const endless = work();
  await settle();
  limit = 0;
  await endless;
});
