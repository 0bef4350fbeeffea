// Builds the package and the soak, and runs the soak as plain JavaScript. See run.ts for its flags.
// Under tsx, each new thread and consumer would load the compiler, and each closure be named anew.
import { execSync, spawn } from 'node:child_process';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const outdir = join(__dirname, 'dist');

execSync('npx tsc -p tsconfig.build.json --noCheck && node scripts/build-migrations.mjs', {
  cwd: join(__dirname, '..'),
  stdio: 'inherit',
});
buildSync({
  entryPoints: ['run', 'durable/consumer', 'flows', 'tasks'].map((name) =>
    join(__dirname, `${name}.ts`),
  ),
  entryNames: '[name]',
  outdir,
  bundle: true,
  platform: 'node',
  packages: 'external',
  external: ['pulsebus', './tasks'],
});

const flags = process.execArgv.filter((flag) => /^--(expose-gc|max-old-space-size)/.test(flag));
const soak = spawn(process.execPath, [...flags, join(outdir, 'run.js'), ...process.argv.slice(2)], {
  stdio: 'inherit',
});
soak.on('exit', (code) => (process.exitCode = code ?? 1));
process.on('SIGTERM', () => soak.kill());
