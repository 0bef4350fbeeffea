import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { root, runScript } from '../support/process';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const firstBlock = (page: string, language: string) =>
  new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(read(page))?.[1];
const proseOf = (page: string) => read(page).replace(/^```.*?^```$/gms, '');

/** The written pages. Those of docs/api/ are generated. */
const pages = readdirSync(join(root, 'docs'), { recursive: true, encoding: 'utf8' })
  .map((name) => `docs/${name.replaceAll('\\', '/')}`)
  .filter((page) => page.endsWith('.md') && !page.startsWith('docs/api/'));

/** The links that stay in the repository, each with a path from its root. */
function linksOf(page: string) {
  return [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(
    ([, path, anchor]) => ({ page, file: path ? posix.join(page, '..', path) : page, anchor }),
  );
}

/** The anchors that GitHub makes of a page's headings. */
function anchorsOf(page: string) {
  return (proseOf(page).match(/(?<=^#+ ).+/gm) ?? []).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test("the host's first example is the hello sample", () => {
  expect(firstBlock('docs/start/hosting.md', 'ts')).toBe(read('samples/hello/main.ts'));
});

test('the picture of the ingest sample is its graph', async () => {
  const { stdout } = await runScript('samples/ingest/main.ts', ['--graph']);
  expect(firstBlock('docs/start/samples.md', 'mermaid')?.trim()).toBe(stdout.trim());
});

test('the manual lists every error code, and no other', () => {
  const declared = read('src/core/errors.ts').match(/(?<=\| ')\w+/g)!;
  const listed = read('docs/reference/errors-and-limits.md').match(/(?<=^\| `)[A-Z_]+/gm)!;
  expect(listed.sort()).toEqual(declared.sort());
});

test('the README links every page of the manual', () => {
  const linked = linksOf('README.md').map(({ file }) => file);
  expect(pages).toContain('docs/core/flows.md');
  expect(pages.filter((page) => !linked.includes(page))).toEqual([]);
});

test('every link of the manual leads to a file, and to a heading that it has', () => {
  const links = ['README.md', 'CONTRIBUTING.md', ...pages].flatMap(linksOf);
  const broken = links.filter(
    ({ file, anchor }) =>
      !existsSync(join(root, file)) || (anchor !== undefined && !anchorsOf(file).includes(anchor)),
  );
  expect(links.length).toBeGreaterThan(pages.length);
  expect(broken).toEqual([]);
});
