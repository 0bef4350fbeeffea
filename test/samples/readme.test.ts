import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root, runScript } from '../support/process';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const firstBlock = (page: string, language: string) =>
  new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(read(page))?.[1];

test("the host's first example is the hello sample", () => {
  expect(firstBlock('docs/hosting.md', 'ts')).toBe(read('samples/hello/main.ts'));
});

test('the picture of the ingest sample is its graph', async () => {
  const { stdout } = await runScript('samples/ingest/main.ts', ['--graph']);
  expect(firstBlock('docs/samples.md', 'mermaid')?.trim()).toBe(stdout.trim());
});

test('the manual lists every error code, and no other', () => {
  const declared = read('src/core/errors.ts').match(/(?<=\| ')\w+/g)!;
  const listed = read('docs/errors-and-limits.md').match(/(?<=^\| `)[A-Z_]+/gm)!;
  expect(listed.sort()).toEqual(declared.sort());
});

test('the README links every page of the manual', () => {
  const pages = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
  const readme = read('README.md');
  expect(pages.filter((page) => !readme.includes(`](docs/${page}`))).toEqual([]);
});
