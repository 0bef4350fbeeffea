import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { hostedModules } from '../module-path';
import { causedError } from '../thrown';
import { enableTypeScript } from './typescript';

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;

/** Loads a CommonJS, ES or TypeScript module. Rejects with `WORKER_LOAD_FAILED`. */
export async function loadModule(path: string): Promise<unknown> {
  hostedModules.add(path);
  try {
    const file = locate(path);
    return await loaderFor(file)(file);
  } catch (error) {
    throw causedError('WORKER_LOAD_FAILED', `A worker thread could not load ${path}`, error);
  }
}

/** Loads the very copy of a package that the module at `path` gets when it imports that package. */
export async function loadPackageOf(path: string, name: string): Promise<unknown> {
  const file = locate(path);
  return await loaderFor(file)(createRequire(file).resolve(name));
}

/** A module's exports by name. Those of CommonJS, when it is imported, lie under `default`. */
export function exportsOf(module: unknown): Map<string, unknown> {
  const named = Object.entries(module ?? {}) as [string, unknown][];
  const main = (module as { default?: unknown } | undefined)?.default ?? module;
  return new Map([['default', main], ...named, ...Object.entries(main ?? {}).filter(isWanted)]);

  function isWanted([name]: [string, unknown]): boolean {
    return name === 'default' || !named.some(([other]) => other === name);
  }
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

function loaderFor(file: string): (target: string) => unknown {
  const byRequire = TYPESCRIPT.test(file) && enableTypeScript(file, isEsModule(file)) === 'require';
  return byRequire ? createRequire(file) : (target) => import(pathToFileURL(target).href);
}

function isEsModule(file: string): boolean {
  if (/\.[cm]ts$/.test(file)) return file.endsWith('.mts');
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (existsSync(manifest)) {
      return (JSON.parse(readFileSync(manifest, 'utf8')) as { type?: string }).type === 'module';
    }
    if (folder === dirname(folder)) return false;
  }
}
