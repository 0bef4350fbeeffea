import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { root } from '../support/process';

test("flow control, schedules and long delays follow Vitest's fake timers", () => {
  const vitest = join(root, 'node_modules/vitest/vitest.mjs');
  const args = [vitest, 'run', '--config', join(__dirname, 'vitest.config.mjs'), '--no-color'];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect({ status, stderr }).toMatchObject({ status: 0 });
  expect(stdout).toMatch(/Tests +4 passed/);
});
