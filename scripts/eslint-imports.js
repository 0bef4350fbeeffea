// ESLint rules for the shape of src/: which way imports go, and how large a circle of them may be.
const { existsSync, readFileSync } = require('node:fs');
const { dirname, join, relative, sep } = require('node:path');
const ts = require('typescript');

const source = join(__dirname, '..', 'src');

/** The file that a relative `specifier` names from `file`, if it is TypeScript. */
function resolve(file, specifier) {
  if (!specifier.startsWith('.')) return undefined;
  const path = join(dirname(file), specifier);
  return [`${path}.ts`, join(path, 'index.ts')].find(existsSync);
}

/** Calls `check` with the specifier of each import and re-export, those of types included. */
function onImport(check) {
  const visit = (node) => typeof node.source?.value === 'string' && check(node.source.value, node);
  return {
    'ImportDeclaration, ImportExpression, TSImportType': visit,
    'ExportAllDeclaration, ExportNamedDeclaration': visit,
  };
}

const oneWay = {
  meta: { schema: [{ type: 'array' }] },
  create(context) {
    const [floors] = context.options;
    const placeOf = (file) => {
      const path = relative(source, dirname(file)).replaceAll(sep, '/');
      const folders = floors.flat().filter((folder) => `${path}/`.startsWith(`${folder}/`));
      const folder = path === '' ? '.' : folders.sort((a, b) => b.length - a.length)[0];
      return { path, folder, floor: floors.findIndex((row) => row.includes(folder)) };
    };
    const from = placeOf(context.filename);
    return onImport((specifier, node) => {
      const report = (message) => context.report({ node, message });
      if (from.floor < 0) return report(`Give src/${from.path} a floor in .eslintrc.json.`);
      if (/^(pulsebus|inversify)(\/|$)/.test(specifier))
        return report('No entry point may load inversify or the package itself.');
      const target = resolve(context.filename, specifier);
      const to = target && placeOf(target);
      if (to && to.folder !== from.folder && to.floor >= from.floor)
        report(
          `${from.folder} may import only from floors below its own, and ${to.folder} is not.`,
        );
    });
  },
};

const imports = new Map();

function importsOf(file, text = imports.has(file) ? undefined : readFileSync(file, 'utf8')) {
  if (text !== undefined) {
    const { importedFiles } = ts.preProcessFile(text);
    imports.set(
      file,
      importedFiles.flatMap(({ fileName }) => resolve(file, fileName) ?? []),
    );
  }
  return imports.get(file);
}

function reachedFrom(start) {
  const found = new Set([start]);
  for (const file of found) for (const next of importsOf(file)) found.add(next);
  return found;
}

const smallCircles = {
  meta: { schema: [{ type: 'integer' }] },
  create: ({ filename, options: [limit], sourceCode, report }) => ({
    Program(node) {
      importsOf(filename, sourceCode.text);
      const circle = [...reachedFrom(filename)].filter((file) => reachedFrom(file).has(filename));
      if (circle.length <= limit) return;
      const names = circle.map((file) => relative(source, file)).join(', ');
      report({
        node,
        message: `${circle.length} files import each other, over ${limit}: ${names}`,
      });
    },
  }),
};

module.exports = { rules: { 'one-way': oneWay, 'small-circles': smallCircles } };
