// Checks that today's declarations allow everything that a release's API reports allowed.
import { readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { compilerOptions } from '../packed.mjs';
import { has, nameOf, RELEASED, usesOf } from './api-uses.mjs';

/** The code of each report in `folder`, by the name that its entry point is imported by. */
export function readReports(folder) {
  const entries = readdirSync(folder).map((file) => {
    const name = file.replace('.api.md', '');
    const [, code] = /^```ts\n(.*)^```$/ms.exec(readFileSync(join(folder, file), 'utf8'));
    return [name === 'pulsebus' ? name : `pulsebus/${name}`, code];
  });
  return Object.fromEntries(entries);
}

/** Compiles a use of each released export and member against the package in `app`. */
export function checkApi(app, reports) {
  const entryPoints = Object.entries(reports).map(([specifier, code]) => {
    const text = code.replace(/^\s*\/\/.*$/gm, '');
    const { statements } = ts.createSourceFile('report.ts', text, ts.ScriptTarget.Latest, true);
    return { specifier, statements, exported: statements.filter(isExported).map(nameOf) };
  });
  const files = entryPoints.map((entryPoint) => {
    const lines = linesOf(entryPoint, entryPoints);
    const path = join(app, `uses-of-${entryPoint.specifier.replaceAll('/', '-')}.ts`);
    writeFileSync(path, lines.map(({ code }) => code.replace(/\s+/g, ' ')).join('\n'));
    return { ...entryPoint, lines, path };
  });

  const { options } = ts.convertCompilerOptionsFromJson(compilerOptions, app);
  const typeRoots = [join(app, 'node_modules/@types')];
  const program = ts.createProgram(
    files.map(({ path }) => path),
    { ...options, typeRoots, skipLibCheck: false },
  );
  const problems = files.flatMap(({ specifier, lines, path }) => {
    const source = program.getSourceFile(path);
    const found = [...compilerErrors(program, source), ...newAbstractMembers(program, source)];
    return found.map(({ start, message }) => {
      const { subject } = lines[source.getLineAndCharacterOfPosition(start).line];
      return `${specifier}: ${subject}: ${message}`;
    });
  });
  problems.push(...brokenDeclarations(program, app));
  const exports = new Set(files.flatMap((file) => file.exported.map((name) => file.path + name)));
  return { checked: `${exports.size} exports`, problems: [...new Set(problems)] };
}

const isExported = (statement) => has(statement, 'Export');

/**
 * A program that uses one entry point, a statement to a line. As in a user's program, a public name
 * means today's type. So each change is judged once, where it was made, and `Nexus` may grow
 * although `instrument` takes one.
 */
function linesOf(entryPoint, entryPoints) {
  // A report repeats, unexported, what it needs of other entry points: mostly of the main one.
  const homes = [
    entryPoint,
    ...entryPoints.toSorted((a, b) => a.specifier.length - b.specifier.length),
  ];
  const imported = new Set();
  return entryPoint.statements.flatMap((statement) => {
    if (ts.isImportDeclaration(statement)) return { subject: 'import', code: statement.getText() };
    const subject = nameOf(statement);
    const home = homes.find(({ exported }) => exported.includes(subject));
    if (!home) return { subject, code: `declare ${statement.getText()}` };

    const lines = isExported(statement) ? usesOf(statement) : [];
    if (!imported.has(subject))
      lines.unshift({ subject, code: `import { ${subject} } from '${home.specifier}';` });
    imported.add(subject);
    return lines;
  });
}

function compilerErrors(program, source) {
  return [
    ...program.getSyntacticDiagnostics(source),
    ...program.getSemanticDiagnostics(source),
  ].map(({ start, messageText }) => ({
    start,
    message: ts.flattenDiagnosticMessageText(messageText, '\n'),
  }));
}

/**
 * A name that the declarations cannot resolve is `any`, and would pass every use. That is what
 * becomes of an export that is marked internal and still listed in an index.
 */
function brokenDeclarations(program, app) {
  // Other packages are links, which the compiler follows to places outside this folder.
  const modules = realpathSync(join(app, 'node_modules'));
  return program.getSourceFiles().flatMap((source) => {
    const path = relative(modules, source.fileName);
    if (path.startsWith('..')) return [];
    return compilerErrors(program, source).map(({ message }) => `${path}: ${message}`);
  });
}

/** A subclass that was complete at the release lacks these. */
function newAbstractMembers(program, source) {
  const checker = program.getTypeChecker();
  const abstractMembers = (name) => {
    const symbol = checker.resolveName(name, source, ts.SymbolFlags.Type | ts.SymbolFlags.Alias);
    return checker
      .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol))
      .filter(({ valueDeclaration }) => valueDeclaration && has(valueDeclaration, 'Abstract'))
      .map((member) => member.name);
  };
  return source.statements
    .filter((node) => ts.isClassDeclaration(node) && nameOf(node).startsWith(RELEASED))
    .flatMap((node) => {
      const released = abstractMembers(nameOf(node));
      return abstractMembers(nameOf(node).slice(RELEASED.length))
        .filter((name) => !released.includes(name))
        .map((name) => ({ start: node.getStart(), message: `'${name}' is newly abstract.` }));
    });
}
