// Module hooks that let a thread import TypeScript. Node runs them on a thread of their own.
import { readFileSync } from 'node:fs';
import { createRequire, type LoadHook, type ResolveHook } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { findModuleFile } from './module-path';
import { isTypeScript, ProjectCompiler } from './typescript-compiler';

export interface HookData {
  /** The first module to load, whose tsconfig.json applies. */
  readonly file: string;
  /** Where to look for `typescript`. */
  readonly places: string[];
  /** If given, Vite compiles in its place. */
  readonly vitePath?: string;
}

interface Compiler {
  resolve(specifier: string, importer: string): string | undefined;
  toEsModule(file: string): string | Promise<string>;
}

interface CompiledFile {
  readonly code: string;
  readonly map: unknown;
}

interface Vite {
  readonly transformWithOxc?: unknown;
  transformWithEsbuild(text: string, file: string, options: object): Promise<CompiledFile>;
}

interface Rolldown {
  build(options: object): Promise<{ output: [CompiledFile] }>;
}

let compiler: Compiler;

export async function initialize({ file, places, vitePath }: HookData): Promise<void> {
  compiler = vitePath ? await viteCompiler(vitePath) : ProjectCompiler.find(file, places)!;
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const importer = typeScriptFileOf(context.parentURL);
  if (importer === undefined) return next(specifier, context);
  let resolved;
  try {
    resolved = await next(specifier, context);
  } catch (error) {
    const file = compiler.resolve(specifier, importer);
    if (file === undefined) throw error;
    resolved = await next(pathToFileURL(file).href, context);
  }
  // Vitest imports JSON without the attribute that Node asks for.
  return resolved.format === 'json'
    ? { ...resolved, importAttributes: { type: 'json' } }
    : resolved;
};

export const load: LoadHook = async (url, context, next) => {
  const file = typeScriptFileOf(url);
  if (file === undefined || file.endsWith('.cts')) return next(url, context);
  const source = withFileNames(await compiler.toEsModule(file), file);
  return { format: 'module', source, shortCircuit: true };
};

function typeScriptFileOf(url: string | undefined): string | undefined {
  const file = url?.startsWith('file:') ? fileURLToPath(url) : '';
  return isTypeScript(file) ? file : undefined;
}

/** Vitest gives `__filename` and `__dirname` to an ES module too. They go on its first line, so that no line moves. */
function withFileNames(code: string, file: string): string {
  const declarations = Object.entries({ __filename: file, __dirname: dirname(file) })
    .filter(([name]) => code.includes(name))
    .filter(([name]) => !new RegExp(`\\b(const|let|var|import)\\b[^=;]*\\b${name}\\b`).test(code))
    .map(([name, path]) => `const ${name} = ${JSON.stringify(path)};`);
  return declarations.join('') + code;
}

async function viteCompiler(vitePath: string): Promise<Compiler> {
  const vite = (await import(pathToFileURL(vitePath).href)) as Vite;
  const compile = async (file: string): Promise<CompiledFile> => {
    const target = 'es2022';
    if (!vite.transformWithOxc)
      return vite.transformWithEsbuild(readFileSync(file, 'utf8'), file, { target });
    // From Vite 8, compiled decorators import helpers that only its bundler can supply.
    const rolldown = (await import(
      pathToFileURL(createRequire(vitePath).resolve('rolldown')).href
    )) as Rolldown;
    const { output } = await rolldown.build({
      input: file,
      external: (id: string) => id !== file && !id.includes('@oxc-project'),
      makeAbsoluteExternalsRelative: false,
      platform: 'node',
      treeshake: false,
      transform: { target },
      write: false,
      output: { dir: dirname(file), sourcemap: 'hidden', keepNames: true },
    });
    return output[0];
  };
  return {
    resolve(specifier, importer) {
      if (!specifier.startsWith('.')) return undefined;
      const path = join(dirname(importer), specifier);
      return findModuleFile(path) ?? findModuleFile(join(path, 'index'));
    },
    async toEsModule(file) {
      const { code, map } = await compile(file);
      const encoded = Buffer.from(JSON.stringify(map)).toString('base64');
      return `${code}\n//# sourceMappingURL=data:application/json;base64,${encoded}`;
    },
  };
}
