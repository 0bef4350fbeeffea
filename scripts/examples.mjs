// Compiles and runs the ```ts blocks of a manual. CONTRIBUTING.md says how to write one.
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { tsc, writeTsconfig } from './packed.mjs';
import { startPostgres } from './postgres.mjs';
import { startRedis } from './redis.mjs';

/** Every page of the manual in `checkout`. */
export function pagesOf(checkout) {
  const names = readdirSync(join(checkout, 'docs'), { recursive: true }).sort();
  return ['README.md', ...names.filter((name) => name.endsWith('.md')).map((n) => `docs/${n}`)];
}

/** The blocks of `pages`, each as `{ page, line, code }`. */
export function readBlocks(checkout, pages = pagesOf(checkout)) {
  return pages.flatMap((page) => {
    const text = readFileSync(resolve(checkout, page), 'utf8');
    return [...text.matchAll(/^```ts\n(.*?)^```$/gms)].map(({ 1: code, index }) => {
      return { page, line: text.slice(0, index).split('\n').length, code };
    });
  });
}

/** Checks `blocks` in a new folder of `app`. Gives the number of programs, and what went wrong. */
export async function checkExamples(app, name, blocks) {
  const folder = join(app, name);
  const files = blocks.map((block) => {
    const module = /^\/\/ file: (\S+)/.exec(block.code)?.[1];
    const home = block.page.replace(/\.md$/, '').replace(/[^\w-]/g, '-');
    return { ...block, module, home, path: `${home}/${module ?? `line-${block.line}.ts`}` };
  });
  const problems = await compile(folder, files);

  const servers = { postgres: undefined };
  const pages = [...new Set(files.map(({ page }) => page))];
  const runPages = async () => {
    while (pages.length > 0) {
      const page = pages.shift();
      const ofPage = files.filter((file) => file.page === page);
      problems.push(...(await runPage(folder, ofPage, servers)));
    }
  };
  await Promise.all(Array.from({ length: Math.min(4, availableParallelism()) }, runPages));
  await (await servers.postgres)?.stop();
  return { programs: files.filter(({ module }) => !module).length, problems };
}

/** Gives the compiler's errors, each with its line in the page. */
async function compile(folder, files) {
  if (files.length === 0) return [];
  for (const { path, code } of files) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), code);
  }
  writeTsconfig(folder);
  const { error, stdout, stderr } = await node(folder, [tsc, '--pretty', 'false'], {
    timeout: 600_000,
  });
  if (!error) return [];
  return `${stdout}${stderr}`
    .trim()
    .split(/\n(?=\S)/)
    .map((message) =>
      message.replace(/^(.+?)\((\d+),\d+\)/, (place, path, line) => {
        const file = files.find((file) => file.path === path);
        return file ? `${file.page}:${file.line + Number(line)}` : place;
      }),
    );
}

/** Runs a page's programs in turn. They share one Redis, and each has an empty database. */
async function runPage(folder, files, servers) {
  const mentions = (text) => files.some(({ code }) => code.includes(text));
  const redis = mentions('REDIS_PORT') ? await startRedis(folder) : undefined;
  if (mentions('DATABASE_URL')) servers.postgres ??= startPostgres({ fsync: 'off' });
  const postgres = mentions('DATABASE_URL') ? await servers.postgres : undefined;

  const problems = [];
  for (const { page, line, code, home, path } of files.filter(({ module }) => !module)) {
    const env = {
      ...process.env,
      REDIS_PORT: redis?.port,
      DATABASE_URL: await postgres?.createDatabase(),
    };
    const script = join(folder, path.replace(/ts$/, 'js'));
    const { error, stdout, stderr } = await node(join(folder, home), [script], { env });
    const promised = [...code.matchAll(/\/\/ → (.*)/g)].map(([, text]) => text);
    const missing = promised.find((text) => !stdout.includes(text));
    if (error) {
      const how = error.killed ? 'did not end' : `failed (${error.code ?? error.signal})`;
      problems.push(`${page}:${line}: ${how}:\n${stdout}${stderr}`);
    } else if (missing !== undefined) {
      problems.push(`${page}:${line}: did not print "${missing}", but:\n${stdout}`);
    }
  }
  await redis?.stop();
  return problems;
}

function node(cwd, args, options) {
  const all = { cwd, timeout: 60_000, killSignal: 'SIGKILL', maxBuffer: 2 ** 26, ...options };
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) => resolve({ error, stdout, stderr });
    execFile(process.execPath, args, all, done).stdin.end();
  });
}
