// Usage: node scripts/check-bullmq.mjs
// Runs the transport's tests on the lowest release of each major of bullmq and ioredis that it admits.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import config from '../jest.config.js';

const LOWEST = [
  ['bullmq@5.58.0', 'ioredis@5.2.5'],
  ['bullmq@6.0.0', 'ioredis@6.0.0'],
];
const TESTS = ['conformance', 'keys', 'limits', 'producers'].map((name) => `bullmq/${name}.redis`);
const root = join(import.meta.dirname, '..');

for (const peers of LOWEST) {
  console.log(peers.join(' and '));
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-peers-'));
  try {
    writeFileSync(join(folder, 'package.json'), '{}');
    const install = ['install', '--no-audit', '--no-fund', '--ignore-scripts', ...peers];
    execFileSync('npm', install, { cwd: folder, stdio: 'inherit' });
    const mapper = JSON.stringify({
      '^(bullmq|ioredis)(/package.json)?$': join(folder, 'node_modules', '$1$2'),
      ...config.moduleNameMapper,
    });
    const jest = ['jest', ...TESTS, `--moduleNameMapper=${mapper}`];
    execFileSync('npx', jest, { cwd: root, stdio: 'inherit' });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
