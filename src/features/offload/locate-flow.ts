import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { WorkerFlow } from '../../bus/contracts/offloader';
import { PulseBusError } from '../../core/errors';
import { safeLog, type Log } from '../../core/log/safe-log';
import {
  exportsOf,
  findModuleFile,
  NO_SUCH_FILE,
  pathOf,
} from '../../toolkits/workers/loading/module-path';
import { BUNDLE_ADVICE, currentBundle } from './bundle';
import type { FlowLocation } from './protocol';

/** Says where a thread finds `flow`. Rejects if loading that file would be in vain, or would start the app again. */
export async function locateFlow(
  flow: WorkerFlow,
  setupPath: string | undefined,
  logger: Log,
): Promise<FlowLocation> {
  const { name, type, module } = flow;
  const className = type.name;
  const bundle = currentBundle();
  if (bundle) {
    if (bundle.setup) setupPath = undefined;
    if (setupPath) fileOf(setupPath);
    const inBundle = { listedAt: bundle.flows?.indexOf(type) ?? -1 };
    return { className, path: bundle.path, setupPath, inBundle };
  }

  const path = pathOf(module);
  const file = fileOf(path);
  const entry = entryFile();
  // The entry file may set its exports after the line that starts the bus.
  await Promise.resolve();
  if (file === entry && !mayExport(entry, className)) {
    throw new PulseBusError(
      'INVALID_FLOW',
      `The worker flow ${name} names ${path}, which is the program's entry file and does not export it. A thread that loaded that file would start the program again. Give the flow a module of its own. ${BUNDLE_ADVICE}`,
    );
  }
  if (setupPath) fileOf(setupPath);
  // rspack writes the URL of a module's source into the bundle, in place of `import.meta.url`.
  if (entry && file !== entry && readFileSync(entry, 'utf8').includes(pathToFileURL(path).href)) {
    const message = `The worker flow ${name} loads from ${path}, which is outside the bundle and may be absent where that is deployed. ${BUNDLE_ADVICE}`;
    safeLog(logger).warn({ flow: name }, message);
  }
  return { className, path, setupPath };
}

function fileOf(path: string): string {
  const file = findModuleFile(path);
  if (file) return realpathSync(file);
  throw new Error(`A worker thread could not load ${path}: ${NO_SUCH_FILE} ${BUNDLE_ADVICE}`);
}

function entryFile(): string | undefined {
  const file = process.argv[1] && findModuleFile(process.argv[1]);
  return file ? realpathSync(file) : undefined;
}

/** False only if the program's entry file surely does not export the class, as an app's bundle does not. */
function mayExport(entry: string, className: string): boolean {
  const exported = exportsOf(createRequire(entry).cache[entry]?.exports);
  if ([...exported.values()].some((value) => (value as { name?: unknown })?.name === className))
    return true;
  // An ES module's exports cannot be read from here, so its text must tell.
  const text = readFileSync(entry, 'utf8');
  if (/(^|[;}])\s*export[\s{*]/m.test(text)) return true;
  // A script may export on a thread only. In a bundle, such text belongs to an inner module.
  const name = className.replaceAll('$', '\\$');
  const assignment = String.raw`\bexports(\.|\s*=\s*(\{[^}]*?\b)?(class\s+)?)${name}\b`;
  return !/__(webpack|rspack)_|__commonJS/.test(text) && new RegExp(assignment).test(text);
}
