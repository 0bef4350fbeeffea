// Makes the pages of docs/api/ from the built declarations and their doc comments.
import { join, sep } from 'node:path';
import { format, resolveConfig } from 'prettier';
import ts from 'typescript';
import { root } from './packed.mjs';

const NOTICE = '<!-- Generated from the doc comments by `npm run api`. Do not edit. -->';

/** Gives each page's text by its file name. An entry point is `{ name, specifier, declarations }`. */
export async function referencePages(entryPoints, compilerOptions) {
  const { options } = ts.convertCompilerOptionsFromJson(compilerOptions, root);
  const files = entryPoints.map(({ declarations }) => declarations);
  const program = ts.createProgram(files, options);
  const checker = program.getTypeChecker();
  const modules = entryPoints.map((entryPoint) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(entryPoint.declarations));
    const exports = checker
      .getExportsOfModule(module)
      .map((symbol) => ({ name: symbol.name, symbol: targetOf(checker, symbol) }));
    return { ...entryPoint, exports: exports.sort(byName) };
  });
  const exported = new Set(modules.flatMap(({ exports }) => exports.map(({ symbol }) => symbol)));

  const pages = new Map([['README.md', indexPage(modules)]]);
  for (const module of modules) {
    const supporting = supportingTypes(checker, module.exports, exported);
    pages.set(`${module.name}.md`, modulePage(module, supporting));
  }
  for (const [name, text] of pages) {
    const filepath = join(root, 'docs/api', name);
    pages.set(name, await format(text, { ...(await resolveConfig(filepath)), filepath }));
  }
  return pages;
}

function indexPage(modules) {
  const sections = modules.flatMap(({ name, specifier, exports }) => [
    `## [\`${specifier}\`](${name}.md)`,
    linksTo(exports, `${name}.md`),
  ]);
  const lead =
    'The exports of each entry point. [The manual](../../README.md#manual) explains them.';
  return [NOTICE, '# API reference', lead, ...sections].join('\n\n');
}

function modulePage({ specifier, exports }, supporting) {
  const parts = [NOTICE, `# \`${specifier}\``, linksTo(exports, '')];
  parts.push(...exports.flatMap((item) => section('##', item)));
  if (supporting.length > 0) {
    parts.push('## Supporting types', 'The declarations above use these. They are not exported.');
    parts.push(...supporting.flatMap((item) => section('###', item)));
  }
  return parts.join('\n\n');
}

/** GitHub numbers the anchors of headings that differ only in case, as `flow` and `Flow` do. */
function linksTo(items, page) {
  const counts = new Map();
  const links = items.map(({ name }) => {
    const anchor = name.toLowerCase();
    const count = counts.get(anchor) ?? 0;
    counts.set(anchor, count + 1);
    return `[\`${name}\`](${page}#${anchor}${count > 0 ? `-${count}` : ''})`;
  });
  return links.join(', ');
}

function section(level, { name, symbol }) {
  const comments = symbol.declarations.map(commentOf);
  return [
    `${level} \`${name}\``,
    ...comments.map(([summary]) => summary),
    ...comments
      .flatMap(([, ...examples]) => examples)
      .map((example) => `<!-- prettier-ignore -->\n${fenced(`// Example\n${example}`)}`),
    fenced(symbol.declarations.map(codeOf).join('\n')),
  ];
}

/** The summary of a declaration's doc comment, and then its examples. */
function commentOf(declaration) {
  const comment = ts.getJSDocCommentsAndTags(declaration).find(ts.isJSDoc)?.getText() ?? '';
  const text = comment.replace(/^\/\*\*|\*\/$/g, '').replace(/^ *\* ?/gm, '');
  return text.split(/^@example\b/m).map((part) => part.trim().replaceAll('\\@', '@'));
}

/** A declaration with its members' comments, and without its private members. */
function codeOf(declaration) {
  const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
  return statement
    .getText()
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ *(\/\*\*.*\*\/\s*)?(#private;|private .*;)\n/gm, '')
    .replaceAll('\\@', '@');
}

/** Not `ts`, which would have check-docs run the fragment as a program. */
function fenced(code) {
  return `\`\`\`typescript\n${code}\n\`\`\``;
}

/** The package's own types that `exports` lead to, and that no entry point exports. */
function supportingTypes(checker, exports, exported) {
  const found = new Set();
  const visit = (node) => {
    if (!ts.isIdentifier(node)) return void ts.forEachChild(node, visit);
    const named = checker.getSymbolAtLocation(node);
    const symbol = named && targetOf(checker, named);
    if (!symbol?.declarations?.every(isOwnTopLevel) || exported.has(symbol) || found.has(symbol))
      return;
    found.add(symbol);
    symbol.declarations.forEach(visit);
  };
  for (const { symbol } of exports) symbol.declarations.forEach(visit);
  return [...found].map((symbol) => ({ name: symbol.name, symbol })).sort(byName);
}

function isOwnTopLevel(declaration) {
  const path = join(declaration.getSourceFile().fileName);
  const isTopLevel = ts.isVariableDeclaration(declaration) || ts.isSourceFile(declaration.parent);
  return isTopLevel && path.startsWith(join(root, 'dist', sep));
}

function targetOf(checker, symbol) {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

function byName(a, b) {
  return a.name.localeCompare(b.name, 'en');
}
