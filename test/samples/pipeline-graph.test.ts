import { runScript } from '../support/process';

const draw = (...args: string[]) => runScript('samples/pipeline-graph/main.ts', args);

test('prints DOT', async () => {
  const { stdout } = await draw('dot');
  expect(stdout).toContain(String.raw`n1 [label="parse \"order\" lines", shape=box];`);
  expect(stdout).toContain('n2 -> n3 [label="isLarge"];');
  expect(stdout.match(/->/g)).toHaveLength(8);
});

test('prints Mermaid', async () => {
  const { stdout } = await draw('mermaid');
  expect(stdout).toContain('n3["review #91;manual#93;<br>(total #60; 1e6)"]');
  expect(stdout.match(/-->/g)).toHaveLength(8);
});

test('asks for a format', async () => {
  expect(await draw()).toMatchObject({ code: 2, stderr: expect.stringContaining('dot|mermaid') });
});
