// Builds a released commit from git history, so that tests can run old and new code together.
// Usage: node scripts/released/build.mjs COMMIT, which prints the package's folder.
import { execFileSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Gives a folder that holds the package as `commit` released it, with `dist/` built. It uses this
 * checkout's node_modules. A program inside the folder can `require('pulsebus')`, and one outside
 * can use `createRequire(join(folder, 'package.json'))`. The folder is kept for the next call.
 */
export function buildReleased(commit) {
  const modules = realpathSync(join(root, 'node_modules'));
  const cache = join(tmpdir(), 'pulsebus-released');
  const checkout = createHash('sha256').update(modules).digest('hex').slice(0, 8);
  const folder = join(cache, `${hashOf(commit)}-${checkout}`);
  if (existsSync(folder)) return folder;

  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  try {
    const node = (...args) => execFileSync(process.execPath, args, { cwd: draft });
    git('archive', '--output', join(draft, 'source.tar'), commit);
    execFileSync('tar', ['-xf', 'source.tar'], { cwd: draft });
    symlinkSync(modules, join(draft, 'node_modules'), 'junction');
    const flags = ['--noCheck', '--declaration', 'false'];
    node('node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json', ...flags);
    for (const script of ['scripts/build-dashboard.mjs', 'scripts/build-migrations.mjs'])
      if (existsSync(join(draft, script))) node(script);
    // The folder appears whole or not at all, since several tests may build it at once.
    renameSync(draft, folder);
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    if (!existsSync(folder)) throw error;
  }
  return folder;
}

function hashOf(commit) {
  try {
    return git('rev-parse', '--short=12', '--verify', `${commit}^{commit}`);
  } catch (cause) {
    const advice = 'In a shallow clone, run "git fetch --unshallow".';
    throw new Error(`Commit ${commit} is not in this checkout's history. ${advice}`, { cause });
  }
}

function git(...args) {
  return execFileSync('git', args, { cwd: root, encoding: 'utf8', stdio: 'pipe' }).trim();
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(buildReleased(process.argv[2]));
