// Installs the package as a user would: in a new folder outside the checkout.
import { execFileSync } from 'node:child_process';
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
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
export const manifest = readJson(root, 'package.json');
export const tsc = join(root, 'node_modules/typescript/bin/tsc');

/** Runs a command to its end and gives its output. Throws, with that output, if it fails. */
export function run(cwd, command, args, options = {}) {
  try {
    return execFileSync(command, args, {
      cwd,
      encoding: 'utf8',
      stdio: 'pipe',
      timeout: 600_000,
      ...options,
    });
  } catch (error) {
    const output = `${error.stdout ?? ''}${error.stderr ?? ''}`;
    throw new Error(
      `${command} ${args.join(' ')} failed (${error.code ?? error.status}):\n${output}`,
      { cause: error },
    );
  }
}

const scratchFolders = [];
process.on('exit', () => {
  for (const folder of scratchFolders) rmSync(folder, { recursive: true, force: true });
});

/** A new folder that is removed when the process exits. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-'));
  scratchFolders.push(folder);
  return folder;
}

/** Packs the build in dist/, and gives the tarball's path. */
export function pack(checkout = root) {
  const manifest = readJson(checkout, 'package.json');
  const folder = scratchFolder();
  // Packed from a copy without scripts, since `npm pack` would run `prepare` and build again.
  for (const name of manifest.files)
    cpSync(join(checkout, name), join(folder, name), { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  run(folder, 'npm', ['pack']);
  return join(folder, `${manifest.name}-${manifest.version}.tgz`);
}

/** `name@range`, at the range that the project develops on. */
export const asDeveloped = (name) =>
  `${name}@${manifest.devDependencies[name] ?? manifest.dependencies[name]}`;

/** A new project with `packages` installed. */
export function createApp(type, packages) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, type }));
  run(folder, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...packages]);
  return folder;
}

/**
 * A new ES module project with `tarball` unpacked in it, and links to every package that this
 * project declares. It needs no registry, and takes a moment where an install takes a minute.
 */
export function linkApp(tarball) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  const unpacked = join(folder, 'node_modules', manifest.name);
  mkdirSync(unpacked, { recursive: true });
  run(unpacked, 'tar', ['-xzf', tarball, '--strip-components=1']);
  for (const name of Object.keys({ ...manifest.dependencies, ...manifest.devDependencies })) {
    const link = join(folder, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(root, 'node_modules', name), link, 'junction');
  }
  return folder;
}

/** The compiler options that the manual asks of a user. */
export const compilerOptions = {
  module: 'nodenext',
  target: 'ES2022',
  lib: ['ES2023', 'ESNext.Disposable'],
  types: ['node'],
  strict: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
};

export function writeTsconfig(folder, overrides = {}) {
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { ...compilerOptions, ...overrides } }),
  );
}
