import { existsSync } from 'node:fs';
import { extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PulseBusError } from '../core/errors';

/** The absolute path of a module given by path or by file URL, which may be a string. */
export function pathOf(module: string | URL): string {
  const text = String(module);
  return text.startsWith('file:') ? fileURLToPath(text) : resolve(text);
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
  const path = typeof __filename === 'string' && join(__dirname, '..', name + extname(__filename));
  if (path && existsSync(path)) return path;
  throw new Error(
    'pulsebus was bundled in, so its threads have no file to start from. Leave it out of the ' +
      'bundle (esbuild: --external:pulsebus), and install it where the bundle runs.',
  );
}
