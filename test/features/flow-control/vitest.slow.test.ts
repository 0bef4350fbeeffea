import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { installed, project } from '../../support/project';

test("flow control, schedules and long delays follow Vitest's fake timers", async () => {
  const files = { 'timers.test.ts': readFileSync(join(__dirname, 'timers.vitest.mts'), 'utf8') };
  const { node } = project('module', files, ['inversify', 'vitest']);
  expect(await node(installed('vitest/vitest.mjs'), 'run', '--no-color')).toMatch(
    /Tests +4 passed/,
  );
});
