import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as TypeScript from 'typescript';
import { findPackage } from './module-path';

type ResolveFilename = (request: string, parent?: NodeJS.Module, ...rest: unknown[]) => string;

/** The project's own `typescript`, with the options of the tsconfig.json nearest to one file. */
export class ProjectCompiler {
  readonly #ts: typeof TypeScript;
  readonly #options: TypeScript.CompilerOptions;
  #program: TypeScript.Program | undefined;

  /** Undefined if none of `places` has a `typescript` that can be called. */
  static find(file: string, places: string[]): ProjectCompiler | undefined {
    const ts = findPackage('typescript', places)?.('typescript') as typeof TypeScript | undefined;
    return typeof ts?.transpileModule === 'function' ? new ProjectCompiler(ts, file) : undefined;
  }

  private constructor(ts: typeof TypeScript, file: string) {
    const { target = ts.ScriptTarget.ES2022, ...options } = optionsFor(ts, file);
    this.#ts = ts;
    this.#options = {
      esModuleInterop: true,
      ...options,
      ...OUTPUT_OPTIONS,
      // A later target would leave in syntax that this Node may lack.
      target: Math.min(target, ts.ScriptTarget.ES2022),
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
    };
  }

  get emitsMetadata(): boolean {
    return this.#options.emitDecoratorMetadata === true;
  }

  /** The file that an import names by the tsconfig's `paths`, or with another extension or none. */
  resolve(specifier: string, importer: string): string | undefined {
    const ts = this.#ts;
    const { resolvedModule } = ts.resolveModuleName(specifier, importer, this.#options, ts.sys);
    const file = resolvedModule?.resolvedFileName;
    return file && !/\.d\.[cm]?ts$/.test(file) ? resolve(file) : undefined;
  }

  toEsModule(fileName: string): string {
    const compilerOptions = this.#options;
    if (compilerOptions.isolatedModules || compilerOptions.verbatimModuleSyntax) {
      const text = readFileSync(fileName, 'utf8');
      return this.#ts.transpileModule(text, { fileName, compilerOptions }).outputText;
    }
    // Only the whole program tells which imports are types, and an ES module must not import those.
    if (!this.#program?.getSourceFile(fileName))
      this.#program = this.#ts.createProgram([fileName], { ...compilerOptions, types: [] });
    let output: string | undefined;
    this.#program.emit(this.#program.getSourceFile(fileName), (_, text) => (output = text));
    return output!;
  }

  /** Makes `require` compile TypeScript files, and find them as `resolve` does. */
  hookRequire(): void {
    const { extensions } = createRequire(__filename);
    extensions['.ts'] =
      extensions['.cts'] =
      extensions['.tsx'] =
        (module, fileName): void => {
          const compiling = module as unknown as { _compile(code: string, name: string): void };
          compiling._compile(this.#toCommonJs(fileName), fileName);
        };
    // Node 20 has no public hook for this.
    const loader = Module as unknown as { _resolveFilename: ResolveFilename };
    const byNode = loader._resolveFilename.bind(loader);
    loader._resolveFilename = (request, parent, ...rest): string => {
      try {
        return byNode(request, parent, ...rest);
      } catch (error) {
        const file =
          isTypeScript(parent?.filename ?? '') && this.resolve(request, parent!.filename);
        if (file) return file;
        throw error;
      }
    };
  }

  #toCommonJs(fileName: string): string {
    const ts = this.#ts;
    const compilerOptions = {
      ...this.#options,
      module: ts.ModuleKind.CommonJS,
      moduleResolution: undefined,
      verbatimModuleSyntax: false,
    };
    const transformers = { before: [inlineImportMeta(ts, fileName)] };
    const text = readFileSync(fileName, 'utf8');
    return ts.transpileModule(text, { fileName, compilerOptions, transformers }).outputText;
  }
}

export function isTypeScript(file: string): boolean {
  return /\.([cm]?ts|tsx)$/.test(file);
}

/** One file in and one out, with a map so that a stack names the lines of the source. */
const OUTPUT_OPTIONS: TypeScript.CompilerOptions = {
  inlineSourceMap: true,
  noCheck: true,
  sourceMap: false,
  declaration: false,
  declarationMap: false,
  composite: false,
  incremental: false,
  emitDeclarationOnly: false,
  noEmit: false,
  noEmitOnError: false,
  outDir: undefined,
  outFile: undefined,
  mapRoot: undefined,
  sourceRoot: undefined,
};

function optionsFor(ts: typeof TypeScript, file: string): TypeScript.CompilerOptions {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: () => undefined };
  const parse = (path: string): TypeScript.ParsedCommandLine | undefined =>
    ts.getParsedCommandLineOfConfigFile(path, {}, host);
  const path = ts.findConfigFile(dirname(file), (name) => ts.sys.fileExists(name));
  const nearest = path ? parse(path) : undefined;
  // A tsconfig.json may do no more than list the projects that hold the options.
  const projects = nearest?.projectReferences?.map((one) =>
    parse(ts.resolveProjectReferencePath(one)),
  );
  const owner = [nearest, ...(projects ?? [])].find((one) =>
    one?.fileNames.some((name) => resolve(name) === file),
  );
  return (owner ?? nearest)?.options ?? {};
}

/** Vitest gives `import.meta` to a CommonJS project too. */
function inlineImportMeta(
  ts: typeof TypeScript,
  filename: string,
): TypeScript.TransformerFactory<TypeScript.SourceFile> {
  const { factory } = ts;
  const meta = { url: pathToFileURL(filename).href, filename, dirname: dirname(filename) };
  return (context) => {
    const visit = (node: TypeScript.Node): TypeScript.Node =>
      ts.isMetaProperty(node) && node.keywordToken === ts.SyntaxKind.ImportKeyword
        ? factory.createObjectLiteralExpression(
            Object.entries(meta).map(([name, text]) =>
              factory.createPropertyAssignment(name, factory.createStringLiteral(text)),
            ),
          )
        : ts.visitEachChild(node, visit, context);
    return (source) =>
      source.text.includes('import.meta') ? ts.visitEachChild(source, visit, context) : source;
  };
}
