import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root, runScript } from '../support/process';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const firstBlock = (language: string) =>
  new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(read('README.md'))?.[1];

test("the README's first example is the hello sample", () => {
  expect(firstBlock('ts')).toBe(read('samples/hello/main.ts'));
});

test("the README's picture is the ingest sample's graph", async () => {
  const { stdout } = await runScript('samples/ingest/main.ts', ['--graph']);
  expect(firstBlock('mermaid')?.trim()).toBe(stdout.trim());
});

test('the manual lists every error code, and no other', () => {
  const declared = read('src/core/errors.ts').match(/(?<=\| ')\w+/g)!;
  const listed = read('docs/errors-and-limits.md').match(/(?<=^\| `)[A-Z_]+/gm)!;
  expect(listed.sort()).toEqual(declared.sort());
});
