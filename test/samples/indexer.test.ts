import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { verifyAuditTrail } from 'pulsebus';
import { runFlow } from 'pulsebus/testing';
import { MeasureFile } from '../../samples/indexer/measure-file';
import { FileFound, FileSkipped } from '../../samples/indexer/pulses';
import { range } from '../support/async';
import { root, runScript, startScript, tempFolder } from '../support/process';

const script = 'samples/indexer/main.ts';
const sha256 = (content: string | Buffer) => createHash('sha256').update(content).digest('hex');
const newFolder = () => fs.realpathSync(tempFolder());

function payloadsIn(trail: string) {
  const lines = fs.readFileSync(trail, 'utf8').split('\n').filter(Boolean);
  return lines.flatMap((line) => JSON.parse(line).payload ?? []);
}

test('the trail has the hash of every file, whatever else the folder holds', async () => {
  const folder = newFolder();
  const contents = {
    'same.txt': 'twin',
    'deep/er/café au lait.txt': 'twin',
    'two\nlines': 'other',
    empty: '',
    'large.bin': Buffer.concat([randomBytes(700_000), Buffer.alloc(700_000)]),
  };
  fs.mkdirSync(join(folder, 'deep/er'), { recursive: true });
  for (const [name, content] of Object.entries(contents))
    fs.writeFileSync(join(folder, name), content);
  fs.symlinkSync(folder, join(folder, 'deep/loop'));
  execFileSync('mkfifo', [join(folder, 'pipe')]);
  const trail = join(folder, 'trail.log');

  const { code, stdout, stderr } = await runScript(script, [folder, '--trail', trail]);

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const payloads = payloadsIn(trail);
  const outcomes = payloads.map(({ path, sha256, reason }) => [
    path.slice(folder.length + 1),
    sha256 ?? reason,
  ]);
  expect(outcomes.sort()).toEqual(
    [
      ...Object.entries(contents).map(([name, content]) => [name, sha256(content)]),
      ['deep/loop', 'symbolic link'],
      ['pipe', 'not a regular file'],
      ['trail.log', 'the trail itself'],
    ].sort(),
  );
  const large = payloads.find(({ path }) => path.endsWith('large.bin'));
  // How the input is cut moves the size of a gzip stream by a few bytes.
  expect(large.gzipBytes / gzipSync(contents['large.bin']).length).toBeCloseTo(1, 2);
  expect(large.thread).toBeGreaterThan(0);
  expect(stdout).toMatch(/files +5\n +bytes +1,400,013 .*\n +duplicates +1 \(4 B wasted\)/);
  expect(stdout).toMatch(/threads +[1-9]\d*\n +time +[\d.]+ s/);
  const { head } = await verifyAuditTrail(trail);
  expect(stdout).toContain(`verified    8 lines, chain intact\n  head        ${head}\n`);
});

// Other systems refuse such a name.
(process.platform === 'linux' ? test : test.skip)('a name need not be UTF-8', async () => {
  const folder = newFolder();
  const inner = Buffer.from(`${folder}/caf\xe9`, 'latin1');
  const file = Buffer.concat([inner, Buffer.from('/\xff', 'latin1')]);
  fs.mkdirSync(inner);
  fs.writeFileSync(file, 'text');
  const trail = join(tempFolder(), 'trail.log');
  await runScript(script, [folder, '--trail', trail]);
  expect(payloadsIn(trail)).toMatchObject([
    { pathBase64: file.toString('base64'), sha256: sha256('text') },
  ]);
});

test('a file that has vanished, or become a FIFO, since it was found is skipped', async () => {
  const path = join(tempFolder(), 'file');
  const measure = async () => (await runFlow(new MeasureFile(), new FileFound({ path }))).sent;
  expect(await measure()).toEqual([new FileSkipped({ path }, 'no such file or directory')]);
  execFileSync('mkfifo', [path]);
  expect(await measure()).toEqual([new FileSkipped({ path }, 'not a regular file')]);
});

test('npm start takes paths from where it was run, and an empty folder is no fault', () => {
  const cwd = newFolder();
  fs.mkdirSync(join(cwd, 'empty'));
  const args = ['start', '--prefix', root, '--', 'empty', '--trail', 'trail.log'];
  const stdout = execFileSync('npm', args, { cwd, encoding: 'utf8' });
  expect(stdout).toContain(`Indexed ${cwd}/empty\n  files       0\n`);
  expect(payloadsIn(join(cwd, 'trail.log'))).toEqual([]);
});

test.each([
  [['no-such-folder'], /^Cannot index ".*no-such-folder": no such file or directory\.\n$/],
  [['package.json'], /^Cannot index ".*package.json": not a directory\.\n$/],
  [['src', '--trail', 'src'], /^Cannot write ".*src": .*directory\.\n$/],
  [['src', 'test'], /^Give one folder.*Usage: .*\n$/],
])('%j gets one line and a failing exit', async (args, line) => {
  expect(await runScript(script, args)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(line),
  });
});

test('Ctrl-C drains, and says how far it got', async () => {
  const folder = newFolder();
  for (const n of range(2000)) {
    fs.writeFileSync(join(folder, `${n}`), '');
    fs.truncateSync(join(folder, `${n}`), 1_000_000);
  }
  const trail = join(tempFolder(), 'trail.log');
  fs.writeFileSync(trail, '');
  const { child, ended } = startScript(script, [folder, '--trail', trail]);
  const watcher = fs.watch(trail, () => {
    if (fs.statSync(trail).size > 0 && !child.killed) child.kill('SIGINT');
  });
  const { code, stdout } = await ended.finally(() => watcher.close());

  const files = payloadsIn(trail).length;
  expect(files).toBeLessThan(2000);
  expect(stdout).toContain(`Stopped early, after ${files.toLocaleString('en')} files`);
  expect(stdout).not.toContain('unfinished');
  expect(code).toBe(1);
});
