import { startScript } from '../support/process';

test('a key cancels the work, and another adds more to a new run', async () => {
  const { child, printed, ended } = startScript('samples/pipeline-view/main.ts', [], {
    nodeArgs: ['--require', './test/fixtures/held-timers.js'],
    env: { NO_COLOR: '1', FORCE_COLOR: undefined },
  });
  child.stdin.write('ac');
  await printed(/download +×{10}\n.* 0 waiting .* 0 running .* 0 done .* 10 cancelled/);
  child.stdin.write('a');
  await printed(/ 7 waiting .* 3 running/);
  child.kill('SIGUSR2');
  await printed(/resize +█{10}\n.* 10 done .* 0 cancelled/);
  child.stdin.write('q');
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});
