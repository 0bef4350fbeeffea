import { runScript } from '../support/process';

test('premium jobs pass the standard backlog, and each tier keeps its order', async () => {
  const { code, stdout } = await runScript('samples/priority/main.ts');
  const printed = [...stdout.matchAll(/^printed \w+ job (\d+)$/gm)].map(([, job]) => Number(job));
  expect(code).toBe(0);
  // Whether the first job has begun when the premium ones come is up to the clock.
  expect([
    [1, 6, 7, 2, 3, 4, 5],
    [6, 7, 1, 2, 3, 4, 5],
  ]).toContainEqual(printed);
});
