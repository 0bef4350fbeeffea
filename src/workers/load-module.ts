import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { hostedModules } from './module-path';
import { causedError } from './thrown';
import { enableTypeScript, findPackage } from './typescript';

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;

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

/** A module's exports by name. Those of CommonJS, when it is imported, lie under `default`. */
export function exportsOf(module: unknown): Map<string, unknown> {
  const main = (module as { default?: unknown } | undefined)?.default ?? module;
  const entries = (value: unknown): [string, unknown][] => Object.entries(value ?? {});
  const exported = new Map([...entries(main), ...entries(module)]);
  return exported.set('default', (main as { default?: unknown } | undefined)?.default ?? main);
}

/** As in an import, the extension may be left out, or be that of the compiled file. */
function locate(path: string): string {
  const candidates = [path, path.replace(/\.([cm]?)js$/, '.$1ts'), `${path}.js`, `${path}.ts`];
  const file = candidates.find((name) => statSync(name, { throwIfNoEntry: false })?.isFile());
  if (file) return file;
  throw new Error(
    'There is no such file. A relative path starts from the working directory: to start from ' +
      "your own file, use join(__dirname, 'name.js') or new URL('./name.js', import.meta.url).",
  );
}

/** Loads `target` in the way that `file` is loaded, and so from the same cache. */
async function loadAs(file: string, target: string): Promise<unknown> {
  const means = TYPESCRIPT.test(file) ? await enableTypeScript(file, isEsModule(file)) : 'import';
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
