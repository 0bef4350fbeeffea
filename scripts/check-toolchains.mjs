// Usage: node scripts/check-toolchains.mjs   (after a build)
//
// Runs a worker flow under the tools that need an install of their own: the project that Nest's CLI
// makes, its bundler, Bun, Deno and Yarn's Plug'n'Play. test/workers covers jest, tsx and esbuild.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import {
  asDeveloped,
  createApp,
  pack,
  root,
  run,
  scratchFolder,
  tsc,
  writeTsconfig,
} from './packed.mjs';
import { findNode24 } from './programs.mjs';

const tarball = pack();
const tools = createApp('commonjs', ['@nestjs/cli@12', 'bun@1', 'deno@2', '@yarnpkg/cli-dist@4']);
const env = {
  ...process.env,
  // Nest's CLI needs Node 22 or later.
  PATH: [join(tools, 'node_modules/.bin'), dirname(findNode24()), process.env.PATH].join(delimiter),
  CI: '1',
  NO_COLOR: '1',
  DO_NOT_TRACK: '1',
  DENO_NO_UPDATE_CHECK: '1',
  YARN_ENABLE_TELEMETRY: '0',
  YARN_ENABLE_IMMUTABLE_INSTALLS: '0',
};
const exec = (cwd, command, ...args) =>
  run(cwd, command, args, {
    env,
    timeout: command === 'npm' ? 240_000 : 120_000,
    killSignal: 'SIGKILL',
  });

function edit(path, pattern, replacement) {
  const text = readFileSync(path, 'utf8');
  assert.match(text, pattern, `Nest's CLI now writes another ${path}`);
  writeFileSync(path, text.replace(pattern, replacement));
}

function prepend(path, ...lines) {
  writeFileSync(path, [...lines, readFileSync(path, 'utf8')].join('\n'));
}

function checkNestProject() {
  const parent = scratchFolder();
  const app = join(parent, 'app');
  const flags = '--type esm -g -s -p npm --no-interactive --skip-skills --no-observe'.split(' ');
  exec(parent, 'nest', 'new', 'app', ...flags);
  const unused = ['oxlint', 'oxlint-tsgolint', 'prettier', '@nestjs/mau'];
  exec(app, 'npm', 'pkg', 'delete', ...unused.map((name) => `devDependencies.${name}`));
  const bundler = ['@rspack/core@2', 'webpack-node-externals@3', 'tsconfig-paths-webpack-plugin@4'];
  exec(app, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', tarball, ...bundler);

  const [src, main, appModule] = ['src', 'src/main.ts', 'src/app.module.ts'].map((path) =>
    join(app, path),
  );
  cpSync(join(root, 'scripts/consumers/nest-new/src'), src, { recursive: true });
  edit(appModule, /imports: \[\]/, 'imports: [SignModule]');
  prepend(appModule, "import { SignModule } from './sign.module.js';");
  edit(main, /await app\.listen\(.*\);/, 'await app.init(); await app.close();');
  const signed = /Hello, signed on a worker thread/g;

  exec(app, 'npm', 'test');
  assert.match(exec(app, 'npm', 'run', 'test:e2e', '--', '--hookTimeout', '120000'), signed);
  console.log("Nest's default project, under Vitest: passed");

  const bundleAndRun = () => {
    exec(app, 'nest', 'build', '--builder', 'rspack');
    const sources = scratchFolder();
    cpSync(src, sources, { recursive: true });
    rmSync(src, { recursive: true });
    try {
      return exec(app, 'node', 'dist/main.js');
    } finally {
      cpSync(sources, src, { recursive: true });
    }
  };
  assert.throws(bundleAndRun, /startBundle\(bootstrap, \{ setup \}\)/);
  edit(main, /bootstrap\(\);/, 'startBundle(bootstrap, { setup });');
  prepend(
    main,
    "import { startBundle } from 'pulsebus';",
    "import { setup } from './thread-setup.js';",
  );
  assert.equal(bundleAndRun().match(signed)?.length, 1);
  console.log('the same, bundled by rspack and with its sources gone: passed');
}

function checkRuntimes() {
  // Yarn installs no peers, and Inversify has one.
  const packages = ['inversify', 'reflect-metadata', '@types/node'].map(asDeveloped);
  const app = createApp('module', [tarball, ...packages]);
  const expectResult = (output) => assert.match(output, /on a thread: true[^]*squares: 4,9/);
  const isSource = (path) => !path.endsWith('.json');
  cpSync(join(root, 'scripts/consumers/worker-app'), app, { recursive: true, filter: isSource });
  writeTsconfig(app);
  run(app, process.execPath, [tsc]);

  expectResult(exec(app, 'bun', 'main.js'));
  console.log('Bun: passed');
  expectResult(exec(app, 'deno', 'run', '--allow-all', 'main.js'));
  console.log('Deno: passed');

  for (const name of ['node_modules', 'package-lock.json'])
    rmSync(join(app, name), { recursive: true });
  const registry = exec(app, 'npm', 'config', 'get', 'registry').trim();
  const settings = {
    npmRegistryServer: registry,
    unsafeHttpWhitelist: [new URL(registry).hostname],
    globalFolder: scratchFolder(),
  };
  writeFileSync(join(app, '.yarnrc.yml'), JSON.stringify(settings));
  writeFileSync(join(app, 'yarn.lock'), '');
  exec(app, 'yarn', 'install');
  expectResult(exec(app, 'yarn', 'node', 'main.js'));
  console.log("Yarn's Plug'n'Play: passed");
}

checkNestProject();
checkRuntimes();
