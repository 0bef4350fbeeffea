// A thread inherits neither a test runner's transform nor, on Node 20, tsx's hooks. So it picks a compiler itself.
import { createRequire, register } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { workerData } from 'node:worker_threads';
import { findPackage, ownFile } from './module-path';
import type { ThreadData } from '../messages/protocol';
import { ProjectCompiler } from './typescript-compiler';
import type { HookData } from './typescript-hooks';

let importHooks: Promise<void> | undefined;

/** Makes this thread able to load the TypeScript `file`, and says by which means. */
export async function enableTypeScript(
  file: string,
  isEsModule: boolean,
): Promise<'require' | 'import'> {
  if (!isEsModule && createRequire(file).extensions['.ts']) return 'require';
  if (isEsModule && (process.versions.bun ?? process.versions.deno)) return 'import';

  const { tsxPath } = workerData as ThreadData;
  const places = [...(tsxPath ? [tsxPath] : []), file, join(process.cwd(), 'package.json')];
  const fromTsx = findPackage('tsx/cjs', places);
  // If tsx compiles the main thread, the same compiler must serve here.
  if (fromTsx && tsxPath) return useTsx(fromTsx, isEsModule);

  // tsx emits no decorator metadata, so it does not win merely by being installed.
  const compiler = ProjectCompiler.find(file, places);
  if (compiler && (compiler.emitsMetadata || !fromTsx)) {
    process.setSourceMapsEnabled(true);
    if (isEsModule) return useHooks({ file, places });
    compiler.hookRequire();
    return 'require';
  }

  // TypeScript 7 cannot be called from JavaScript, but Vitest has a compiler of its own.
  const vitest = process.env.VITEST && findPackage('vitest/package.json', places);
  if (!compiler && vitest) {
    process.setSourceMapsEnabled(true);
    const vitePath = createRequire(vitest.resolve('vitest/package.json')).resolve('vite');
    return useHooks({ file, places, vitePath });
  }

  if (fromTsx) return useTsx(fromTsx, isEsModule);
  if ((process.features as { typescript?: unknown }).typescript) return 'import';
  throw new Error('It is TypeScript. Name the compiled file, or run: npm install --save-dev tsx');
}

async function useTsx(fromTsx: NodeJS.Require, isEsModule: boolean): Promise<'require' | 'import'> {
  if (!fromTsx.extensions['.ts']) fromTsx('tsx/cjs');
  if (!isEsModule) return 'require';
  // The CommonJS build of this API looks for the hooks in the wrong folder.
  const api = pathToFileURL(fromTsx.resolve('tsx/esm/api').replace(/\.cjs$/, '.mjs'));
  await (importHooks ??= import(api.href).then(
    (tsx: { register(): unknown }) => void tsx.register(),
  ));
  return 'import';
}

function useHooks(data: HookData): 'import' {
  if (importHooks) return 'import';
  importHooks = Promise.resolve();
  // Required, not imported, since only `require` can read a package in Yarn's archives.
  const path = JSON.stringify(ownFile('toolkits/workers/loading/typescript-hooks'));
  const hooks = `import { createRequire } from 'node:module';
    export const { initialize, resolve, load } = createRequire(${path})(${path});`;
  register(`data:text/javascript,${encodeURIComponent(hooks)}`, { data });
  return 'import';
}
