import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { findModuleFile, findPackage, hostedModules, NO_SUCH_FILE } from './module-path';
import { causedError } from '../errors';
import { enableTypeScript } from './typescript';
import { isTypeScript } from './typescript-compiler';

/** Loads a CommonJS, ES or TypeScript module. Rejects with `WORKER_LOAD_FAILED`. */
export async function loadModule(path: string): Promise<unknown> {
  hostedModules.add(path);
  try {
    const file = locate(path);
    return await loadAs(file, file);
  } catch (error) {
    throw causedError('WORKER_LOAD_FAILED', `A worker thread could not load ${path}`, error);
  }
}

/** Loads the very copy of a package that the module at `path` would get. Undefined if there is none. */
export async function loadPackageOf(path: string, name: string): Promise<unknown> {
  const file = locate(path);
  // The module may lie outside the project, and have no need of the package itself.
  const entry = findPackage(name, [file, __filename])?.resolve(name);
  return entry && (await loadAs(file, isEsModule(file) ? importEntry(name, entry) : entry));
}

function locate(path: string): string {
  const file = findModuleFile(path);
  if (file) return file;
  throw new Error(NO_SUCH_FILE);
}

/** Loads `target` in the way that `file` is loaded, and so from the same cache. */
async function loadAs(file: string, target: string): Promise<unknown> {
  // Under Yarn's Plug'n'Play, only `require` is sure to read a package in an archive.
  let means = process.versions.pnp && !isEsModule(file) ? 'require' : 'import';
  if (isTypeScript(file)) means = await enableTypeScript(file, isEsModule(file));
  return means === 'require' ? createRequire(file)(target) : import(pathToFileURL(target).href);
}

function isEsModule(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  const [nearest] = manifestsAbove(file);
  return nearest?.type === 'module';
}

interface Manifest {
  readonly folder: string;
  readonly name?: string;
  readonly type?: string;
  readonly exports?: { '.'?: { import?: unknown } };
}

function* manifestsAbove(file: string): Generator<Manifest> {
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    const path = join(folder, 'package.json');
    if (existsSync(path)) yield { ...(JSON.parse(readFileSync(path, 'utf8')) as object), folder };
    if (folder === dirname(folder)) return;
  }
}

/** A package may give `import` another build than `require`, and Node resolves only the latter on request. */
function importEntry(name: string, requireEntry: string): string {
  for (const manifest of manifestsAbove(requireEntry)) {
    const entry = manifest.exports?.['.']?.import;
    if (manifest.name === name && typeof entry === 'string') return join(manifest.folder, entry);
  }
  return requireEntry;
}
