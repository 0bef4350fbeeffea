// A user's project, in a folder of its own, with a compiled copy of the package.
import { execFile, execFileSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { root, tempFolder } from './process';

export const installed = (path: string) => join(root, 'node_modules', path);
const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
export const compiled = mkdtempSync(join(tmpdir(), 'pulsebus-'));
beforeAll(() => {
  const flags = ['--noCheck', '--declaration', 'false', '--outDir', join(compiled, 'dist')];
  const tsc = [installed('typescript/bin/tsc'), '-p', 'tsconfig.build.json', ...flags];
  execFileSync(process.execPath, tsc, { cwd: root });
  const migrations = ['scripts/build-migrations.mjs', join(compiled, 'dist')];
  execFileSync(process.execPath, migrations, { cwd: root });
  cpSync(join(root, 'package.json'), join(compiled, 'package.json'));
});
afterAll(() => rmSync(compiled, { recursive: true }));

/** Gives the project's folder, and a function that runs Node there until it exits by itself. */
export function project(type: string, files: Record<string, string>, packages = ['inversify']) {
  const folder = tempFolder();
  const modules = join(folder, 'node_modules');
  mkdirSync(modules);
  cpSync(compiled, join(modules, 'pulsebus'), { recursive: true });
  for (const name of [...Object.keys(dependencies), ...packages]) {
    symlinkSync(installed(name), join(modules, name), 'junction');
  }
  const compilerOptions = { target: 'ES2022', experimentalDecorators: true, isolatedModules: true };
  for (const [name, text] of Object.entries({
    'package.json': JSON.stringify({ type }),
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    ...files,
  })) {
    writeFileSync(join(folder, name), text);
  }
  const node = async (...args: string[]) => {
    const options = { cwd: folder, timeout: 50_000, env: { ...process.env, NODE_PATH: '' } };
    return (await promisify(execFile)(process.execPath, args, options)).stdout.trim();
  };
  return { folder, node };
}
