import { existsSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PulseBusError } from '../../../core/errors';

/** The absolute path of a module given by path or by file URL, which may be a string. */
export function pathOf(module: string | URL): string {
  const text = String(module);
  return text.startsWith('file:') ? fileURLToPath(text) : resolve(text);
}

export const NO_SUCH_FILE =
  'There is no such file. A relative path starts from the working directory: to start from ' +
  "your own file, use join(__dirname, 'name.js') or new URL('./name.js', import.meta.url).";

/** As in an import, the extension may be left out, or be that of the compiled file. */
export function findModuleFile(path: string): string | undefined {
  const candidates = [path, path.replace(/\.([cm]?)js$/, '.$1ts'), `${path}.js`, `${path}.ts`];
  return candidates.find((name) => existsSync(name) && statSync(name).isFile());
}

/** The `require` of the first place from which `name` can be found. */
export function findPackage(name: string, places: string[]): NodeJS.Require | undefined {
  for (const place of places) {
    try {
      const from = createRequire(place);
      from.resolve(name);
      return from;
    } catch {
      // The next place may have it.
    }
  }
  return undefined;
}

/** A module's exports by name. Those of CommonJS, when it is imported, lie under `default`. */
export function exportsOf(module: unknown): Map<string, unknown> {
  const main = (module as { default?: unknown } | undefined)?.default ?? module;
  const entries = (value: unknown): [string, unknown][] => Object.entries(value ?? {});
  const exported = new Map([...entries(main), ...entries(module)]);
  return exported.set('default', (main as { default?: unknown } | undefined)?.default ?? main);
}

/** The modules that this thread has been given to load. Empty on the main thread. */
export const hostedModules = new Set<string>();

/** Throws if the module would start threads that load it, which would start more, without end. */
export function checkNotHosted(path: string): void {
  if (!hostedModules.has(path)) return;
  throw new PulseBusError(
    'WORKER_LOAD_FAILED',
    `${path} starts threads for itself when a thread loads it. Put the program in a file of its own, or under \`if (isMainThread)\` (from node:worker_threads).`,
  );
}

/** The path of one of this package's files that threads load, given from the root of its code. */
export function ownFile(name: string): string {
  // Neither variable exists in an ES module bundle.
  const path =
    typeof __filename === 'string' && join(__dirname, '../../..', name + extname(__filename));
  if (path && existsSync(path)) return path;
  throw new Error(
    'pulsebus was bundled in, so its threads have no file to start from. Leave it out of the ' +
      'bundle (esbuild: --external:pulsebus), and install it where the bundle runs.',
  );
}
