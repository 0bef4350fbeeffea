// Usage: node scripts/check-docs.mjs [page.md…]   (after a build; by default, every page)
//
// Compiles each ```ts block against the packed package, and runs it. A block that begins with
// "// file: name.ts" is a module for the page's other blocks. "// → text" must be printed.
// REDIS_PORT is the port of a redis-server that is started for pages that mention it.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import {
  asDeveloped,
  createApp,
  manifest,
  pack,
  root,
  run,
  tsc,
  writeTsconfig,
} from './packed.mjs';
import { startRedis } from './redis.mjs';

const pages = process.argv.slice(2);
if (pages.length === 0)
  pages.push('README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`));

const blocks = pages.flatMap((page) => {
  const text = readFileSync(join(root, page), 'utf8');
  return [...text.matchAll(/^```ts\n(.*?)^```$/gms)].map(({ 1: code, index }) => {
    const line = text.slice(0, index).split('\n').length;
    const module = /^\/\/ file: (\S+)/.exec(code)?.[1];
    const folder = basename(page, '.md');
    return { code, module, folder, place: `${page}:${line}`, file: module ?? `line-${line}.ts` };
  });
});
const mentions = (text) => blocks.some(({ code }) => code.includes(text));

const peersOf = {
  'pulsebus/nestjs': ['@nestjs/common', '@nestjs/core', '@nestjs/platform-express', 'rxjs'],
  'pulsebus/bullmq': ['bullmq', 'ioredis'],
  'pulsebus/otel': ['@opentelemetry/api'],
};
const needed = new Set([
  'inversify',
  '@types/node',
  ...Object.keys({ ...manifest.dependencies, ...manifest.devDependencies }).filter((name) =>
    mentions(`from '${name}'`),
  ),
  ...Object.entries(peersOf).flatMap(([entryPoint, peers]) => (mentions(entryPoint) ? peers : [])),
]);
const app = createApp('module', [pack(), ...[...needed].map(asDeveloped)]);
for (const { code, folder, file } of blocks) {
  mkdirSync(join(app, folder), { recursive: true });
  writeFileSync(join(app, folder, file), code);
}
writeTsconfig(app);
run(app, process.execPath, [tsc]);

const redis = mentions('REDIS_PORT') && (await startRedis(app));
const env = { ...process.env, ...(redis && { REDIS_PORT: String(redis.port) }) };
const programs = blocks.filter(({ module }) => !module);
let failed = 0;
for (const { code, folder, file, place } of programs) {
  try {
    const output = run(join(app, folder), process.execPath, [file.replace(/ts$/, 'js')], {
      env,
      timeout: 60_000,
      killSignal: 'SIGKILL',
    });
    const missing = [...code.matchAll(/\/\/ → (.*)/g)].find(([, text]) => !output.includes(text));
    if (missing) throw new Error(`did not print "${missing[1]}", but:\n${output}`);
  } catch (error) {
    failed++;
    console.error(`${place}: ${error.message}`);
  }
}
console.log(`examples: ${programs.length - failed} passed, ${failed} failed`);
process.exit(failed === 0 && programs.length > 0 ? 0 : 1);
