// Installs the package as a user would: in a new folder outside the checkout.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));
export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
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
export function pack() {
  const folder = scratchFolder();
  // Packed from a copy without scripts, since `npm pack` would run `prepare` and build again.
  for (const name of manifest.files)
    cpSync(join(root, name), join(folder, name), { recursive: true });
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

/** Writes the compiler options that the manual asks of a user. */
export function writeTsconfig(folder, compilerOptions = {}) {
  const base = {
    module: 'nodenext',
    target: 'ES2022',
    lib: ['ES2023', 'ESNext.Disposable'],
    types: ['node'],
    strict: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
  };
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ compilerOptions: { ...base, ...compilerOptions } }),
  );
}
