// The merge-files sample, as a process of its own: time by the number of files, memory by their size.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SAMPLE_AND_PEAK = `
  process.on('exit', () => console.log(process.resourceUsage().maxRSS));
  require('./samples/merge-files/main.ts');`;

function merge(files, bytesEach) {
  const scratch = mkdtempSync(join(tmpdir(), 'pulsebus-merge-'));
  try {
    const [folder, target] = [join(scratch, 'in'), join(scratch, 'out')];
    const content = Buffer.alloc(bytesEach, 'x');
    mkdirSync(folder);
    for (let file = 0; file < files; file++) writeFileSync(join(folder, `${file}.txt`), content);

    const start = performance.now();
    const output = execFileSync(
      process.execPath,
      ['--require', 'tsx/cjs', '--eval', SAMPLE_AND_PEAK, 'merge-files', folder, target],
      { cwd: fileURLToPath(new URL('../..', import.meta.url)), encoding: 'utf8' },
    );
    const seconds = (performance.now() - start) / 1000;
    assert.equal(statSync(target).size, files * bytesEach);
    return { seconds, megabytes: Number(output.trim().split('\n').at(-1)) / 1024 };
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

export const cases = [
  {
    title: 'time',
    unit: 's',
    contenders: {
      '20,000 files': async () => merge(20_000, 100).seconds,
      '200,000 files': async () => merge(200_000, 100).seconds,
    },
    targets: [
      {
        name: 'ten times the files',
        value: (m) => m['200,000 files'] / m['20,000 files'],
        atMost: 12,
      },
    ],
  },
  {
    title: 'peak memory',
    unit: 'MB',
    contenders: {
      '20,000 files, 2 MB in all': async () => merge(20_000, 100).megabytes,
      '20,000 files, 200 MB in all': async () => merge(20_000, 10_000).megabytes,
      '20,000 files, 1,000 MB in all': async () => merge(20_000, 50_000).megabytes,
      '200,000 files, 20 MB in all': async () => merge(200_000, 100).megabytes,
    },
    targets: [
      {
        name: 'five times the contents',
        value: (m) => m['20,000 files, 1,000 MB in all'] / m['20,000 files, 200 MB in all'],
        atMost: 1.5,
      },
    ],
  },
];
