import { startScript } from '../support/process';

test('premium jobs pass the standard backlog, and each tier keeps its order', async () => {
  const sample = startScript('samples/priority/main.ts', [], {
    nodeArgs: ['--require', './test/fixtures/held-timers.js'],
  });
  await sample.printed(/ordered premium job 7/);
  sample.child.kill('SIGUSR2');
  const { code, stdout } = await sample.ended;
  const printed = [...stdout.matchAll(/^printed \w+ job (\d+)$/gm)].map(([, job]) => Number(job));
  expect(code).toBe(0);
  // Whether the first job has begun when the premium ones come is up to the clock.
  expect([
    [1, 6, 7, 2, 3, 4, 5],
    [6, 7, 1, 2, 3, 4, 5],
  ]).toContainEqual(printed);
});
