// Usage: node scripts/check-nest.mjs   (after a build)
//
// Installs the packed package into the Nest apps of scripts/consumers/, and runs them.
// Neither app asks for Inversify: npm brings it, as a peer of the package.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { asDeveloped, createApp, pack, root, run, tsc, writeTsconfig } from './packed.mjs';

const tarball = pack();
const nest = (version) =>
  ['common', 'core', 'platform-express', 'testing'].map((name) => `@nestjs/${name}@${version}`);
const node = (app, ...args) =>
  run(app, process.execPath, args, { timeout: 180_000, killSignal: 'SIGKILL' });

function createConsumer(name, type, packages, compilerOptions) {
  const app = createApp(type, [tarball, ...packages, ...['rxjs', '@types/node'].map(asDeveloped)]);
  cpSync(join(root, 'scripts/consumers', name), app, {
    recursive: true,
    filter: (path) => !path.endsWith('.json'),
  });
  writeTsconfig(app, compilerOptions);
  node(app, tsc);
  return app;
}

assert.throws(
  () => node(createApp('commonjs', [tarball]), '-e', "require('pulsebus/nestjs')"),
  /Run: npm install @nestjs\/common @nestjs\/core/,
);
console.log('without Nest: the error says what to install');

const tools = ['jest', 'ts-jest', '@types/jest', 'typescript'].map(asDeveloped);
// The compiler options of a project that Nest's CLI makes.
const commonJs = createConsumer('nest-11', 'commonjs', [...nest(11), ...tools], {
  target: 'ES2023',
  lib: undefined,
  types: ['node', 'jest'],
  isolatedModules: true,
  outDir: 'dist',
});
const config = { testRegex: '\\.spec\\.ts$', transform: { '\\.ts$': 'ts-jest' } };
node(commonJs, 'node_modules/jest/bin/jest.js', '--config', JSON.stringify(config));
console.log('Nest 11, CommonJS, ts-jest: passed');

const esModules = createConsumer('nest-12', 'module', nest(12));
const output = node(esModules, 'main.js');
assert.match(output, /\[PulseBus\].*Pulse {"pulseType":"Square"/);
assert.match(output, /All checks passed/);
console.log('Nest 12, ES modules: passed');
