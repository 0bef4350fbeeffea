import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { range } from '../support/async';
import { runScript, startScript, tempFolder } from '../support/process';

const script = 'samples/merge-files/main.ts';
const onLinux = process.platform === 'linux' ? test : test.skip;

function folderOf(files: Record<string, string | Buffer>) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

test('merges byte for byte, in the order of the paths', async () => {
  const files = {
    ...Object.fromEntries(range(500).map((n) => [`a${1000 + n}`, randomBytes(n % 40)])),
    'b/large': randomBytes(1_000_000),
    'c é.txt': Buffer.from('\uFEFFone\r\n', 'utf16le'),
  };
  const target = join(tempFolder(), 'all');
  const { code, stdout } = await runScript(script, [folderOf(files), target]);
  const expected = Buffer.concat(Object.values(files));
  expect([code, stdout]).toEqual([
    0,
    `Merged 502 files (${expected.length} bytes) into ${target}.\n`,
  ]);
  expect(readFileSync(target).equals(expected)).toBe(true);
});

onLinux(
  'reads odd names, but not the target under any name, a pipe or a link to a folder',
  async () => {
    const folder = folderOf({ a: 'A'.repeat(9e6), b: 'from an earlier run' });
    writeFileSync(Buffer.concat([Buffer.from(`${folder}/z`), Buffer.of(0xe9)]), 'Z');
    symlinkSync('b', join(folder, 'link'));
    symlinkSync('.', join(folder, 'loop'));
    execFileSync('mkfifo', [join(folder, 'pipe')]);
    const { stdout } = await runScript(script, [folder, `${folder}/./b`]);
    expect(stdout).toContain('Merged 2 files (9000001 bytes)');
    expect(readFileSync(join(folder, 'b'), 'utf8').slice(-2)).toBe('AZ');
  },
);

onLinux('a failed write ends it with a clear message', async () => {
  const { code, stderr } = await runScript(script, [folderOf({ a: 'A' }), '/dev/full']);
  expect(code).toBe(1);
  expect(stderr).toMatch(/^Cannot write to \/dev\/full: ENOSPC.*\n\/dev\/full is incomplete.\n$/);
});

onLinux('a file that cannot be read is named', async () => {
  const folder = tempFolder();
  symlinkSync('nowhere', join(folder, 'broken'));
  const { code, stderr } = await runScript(script, [folder, join(folder, 'all')]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^Cannot read a file: .*broken/)]);
});

test('a missing folder leaves the target alone', async () => {
  const target = join(tempFolder(), 'all');
  const { code, stderr } = await runScript(script, [`${target}-missing`, target]);
  expect([code, existsSync(target)]).toEqual([1, false]);
  expect(stderr).toMatch(/^Cannot begin: ENOENT.*all-missing/);
});

onLinux('Ctrl-C ends it early', async () => {
  // The target is a pipe, so the merge goes only as far as the test reads.
  const target = join(tempFolder(), 'pipe');
  execFileSync('mkfifo', [target]);
  const { child, ended } = startScript(script, [folderOf({ a: Buffer.alloc(50e6) }), target]);
  const pipe = await open(target);
  child.kill('SIGINT');
  const { length } = await pipe.readFile();
  await pipe.close();
  expect(await ended).toMatchObject({ code: 130, stderr: `Cancelled. ${target} is incomplete.\n` });
  expect(length).toBeLessThan(50e6);
});
