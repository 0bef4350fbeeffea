import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { workerData } from 'node:worker_threads';
import type * as TypeScript from 'typescript';
import type { ThreadData } from './protocol';

// A thread inherits neither jest's transform nor, on Node 20, tsx's hooks. So it installs its own.

let importHooks: Promise<void> | undefined;

/** Makes this thread able to load the TypeScript `file`, and says by which means. */
export async function enableTypeScript(
  file: string,
  isEsModule: boolean,
): Promise<'require' | 'import'> {
  const { extensions } = createRequire(file);
  if (!isEsModule && extensions['.ts']) return 'require';

  const { tsxPath } = workerData as ThreadData;
  const places = [...(tsxPath ? [tsxPath] : []), file, join(process.cwd(), 'package.json')];
  const fromTsx = findPackage('tsx/cjs', places);
  if (fromTsx) {
    if (!extensions['.ts']) fromTsx('tsx/cjs');
    if (!isEsModule) return 'require';
    await (importHooks ??= hookImports(fromTsx));
    return 'import';
  }

  const compiler = findPackage('typescript', places)?.('typescript') as
    typeof TypeScript | undefined;
  if (!isEsModule && compiler?.transpileModule) {
    extensions['.ts'] = extensions['.cts'] = compilerHook(compiler, file);
    return 'require';
  }
  if ((process.features as { typescript?: unknown }).typescript) return 'import';
  throw new Error('It is TypeScript. Name the compiled file, or run: npm install --save-dev tsx');
}

async function hookImports(fromTsx: NodeJS.Require): Promise<void> {
  // The CommonJS build of this API looks for the hooks in the wrong folder.
  const api = pathToFileURL(fromTsx.resolve('tsx/esm/api').replace(/\.cjs$/, '.mjs'));
  ((await import(api.href)) as { register(): unknown }).register();
}

/** The `require` of the first place from which `name` can be found. */
export function findPackage(name: string, places: string[]): NodeJS.Require | undefined {
  for (const place of places) {
    try {
      const from = createRequire(place);
      from.resolve(name);
      return from;
    } catch {
      // Not from here; perhaps from the next.
    }
  }
  return undefined;
}

/** Compiles each file as it is required, with the options of the tsconfig.json nearest to `file`. */
function compilerHook(
  ts: typeof TypeScript,
  file: string,
): (module: NodeJS.Module, fileName: string) => void {
  const configPath = ts.findConfigFile(dirname(file), (path) => ts.sys.fileExists(path));
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: () => undefined };
  const config = configPath ? ts.getParsedCommandLineOfConfigFile(configPath, {}, host) : undefined;
  const compilerOptions = {
    target: ts.ScriptTarget.ES2022,
    esModuleInterop: true,
    ...config?.options,
    module: ts.ModuleKind.CommonJS,
  };
  return (module, fileName) => {
    const text = readFileSync(fileName, 'utf8');
    const { outputText } = ts.transpileModule(text, { fileName, compilerOptions });
    (module as unknown as { _compile(code: string, name: string): void })._compile(
      outputText,
      fileName,
    );
  };
}
