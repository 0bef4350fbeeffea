// Usage: node scripts/check-package.mjs   (after a build; the git install takes the last commit)
//
// Uses the package as a stranger would, from folders outside the checkout.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  asDeveloped,
  createApp,
  manifest,
  pack,
  root,
  run,
  scratchFolder,
  tsc,
  writeTsconfig,
} from './packed.mjs';
import { findNode24 } from './programs.mjs';

const tarball = pack();
run(root, 'npx', ['publint', '--strict', tarball]);
run(root, 'npx', ['attw', tarball]);
console.log('publint and attw: passed');

const nodes = [process.execPath, findNode24()];

const optionalPeers = {
  nestjs: ['@nestjs/common', '@nestjs/core'],
  bullmq: ['bullmq', 'ioredis'],
  postgres: ['pg'],
  otel: ['@opentelemetry/api'],
};

/** Copies a folder of the project into `app`, and compiles it there as `type`. */
function compile(app, source, type, compilerOptions) {
  const folder = join(app, `${source.split('/').at(-1)}-${type}`);
  cpSync(join(root, source), folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type }));
  writeTsconfig(folder, compilerOptions);
  run(folder, process.execPath, [tsc]);
  return folder;
}

function checkMissingPeers(app) {
  for (const [entryPoint, peers] of Object.entries(optionalPeers)) {
    for (const peer of peers)
      assert(!existsSync(join(app, 'node_modules', peer)), `${peer} is installed`);
    const load = () => run(app, process.execPath, ['-e', `require('pulsebus/${entryPoint}')`]);
    assert.throws(load, new RegExp(`Run: npm install ${peers.join(' ')}`));
  }
}

function checkMainJob(app) {
  const indexer = compile(app, 'samples/indexer', 'commonjs');
  const files = scratchFolder();
  for (const name of ['a.txt', 'copy of é.txt']) writeFileSync(join(files, name), 'same');
  const hash = createHash('sha256').update('same').digest('hex');
  for (const node of nodes) {
    const cwd = scratchFolder();
    run(cwd, node, [join(indexer, 'main.js'), files, '--trail', 'audit.log']);
    assert.equal(readFileSync(join(cwd, 'audit.log'), 'utf8').split(hash).length - 1, 2);
  }
}

function checkWorkerFlow(app, type) {
  compile(app, 'scripts/consumers/types', type, { noEmit: true, skipLibCheck: false });
  const folder = compile(app, 'scripts/consumers/worker-app', type);
  for (const node of nodes) {
    const output = run(folder, node, ['main.js']);
    for (const line of [
      '"msg":"Squaring"',
      'on a thread: true',
      'squares: 4,9',
      'loaded: Manual',
    ]) {
      assert(output.includes(line), `${line} is missing from:\n${output}`);
    }
  }
}

const installs = [
  ['the tarball', tarball, 'inversify@8'],
  ['the tarball', tarball, asDeveloped('inversify')],
  ['git', `${manifest.name}@git+${pathToFileURL(root).href.replace(/\/$/, '')}`, 'inversify@8'],
];
for (const [origin, spec, inversify] of installs) {
  const app = createApp('commonjs', [spec, inversify, asDeveloped('@types/node')]);
  checkMissingPeers(app);
  checkMainJob(app);
  for (const type of ['commonjs', 'module']) checkWorkerFlow(app, type);
  console.log(`from ${origin}, with ${inversify}, on Node ${process.versions.node} and 24: passed`);
}
