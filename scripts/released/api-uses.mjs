// Turns a released declaration into code that uses it in each way that a user could.
// Functions are called, not assigned: the compiler lets a method's parameter narrow in an assignment.
import ts from 'typescript';
import { isImplemented, isOnlyMade, isOnlyRead, isTypeOnly } from './api-roles.mjs';

/** Begins the name of a type as it was released. The bare name means today's. */
export const RELEASED = 'Released_';

export const has = (node, modifier) =>
  node.modifiers?.some(({ kind }) => kind === ts.SyntaxKind[`${modifier}Keyword`]) ?? false;

export const nameOf = (node) => (node.declarationList?.declarations[0] ?? node).name.getText();

/** Gives `{ subject, code }` for each use of an exported declaration. */
export function usesOf(node) {
  const name = nameOf(node);
  const about = (code) => ({ subject: name, code });
  if (ts.isFunctionDeclaration(node)) return calls(node, name).map(about);
  if (ts.isVariableStatement(node)) {
    const { type, initializer } = node.declarationList.declarations[0];
    return [about(`${name} satisfies ${(type ?? initializer).getText()};`)];
  }
  if (
    !ts.isClassDeclaration(node) &&
    !ts.isInterfaceDeclaration(node) &&
    !ts.isTypeAliasDeclaration(node)
  )
    throw new Error(`${name} is a kind of export that scripts/released/api-uses.mjs must learn.`);

  const type = describe(node);
  const members = (node.members ?? []).flatMap((member) => {
    const subject = `${name}.${member.name?.getText() ?? 'constructor'}`;
    return memberUses(type, member).map((code) => ({ subject, code: type.scope(code) }));
  });
  return [about(type.declaration), ...typeUses(type).map(type.scope).map(about), ...members];
}

function describe(node) {
  const name = nameOf(node);
  const today = name + typeArguments(node.typeParameters);
  const released = RELEASED + today;
  const text = node.getText();
  const head = text.slice(0, node.name.getStart() - node.getStart()).replace('export', 'declare');
  return {
    node,
    name,
    today,
    released,
    isClass: ts.isClassDeclaration(node),
    isBase: has(node, 'Abstract') && !isTypeOnly(name),
    declaration: head + RELEASED + text.slice(node.name.getStart() - node.getStart()),
    /** Puts `code` where the type's parameters, and a value of each version, are in scope. */
    scope: (code) =>
      `${typeParameters(node.typeParameters)}(today: ${today}, released: ${released}) => { ${code} };`,
  };
}

function typeUses({ node, name, today, released, isClass, isBase }) {
  const required = node.typeParameters?.filter((parameter) => !parameter.default);
  const uses = [`let withDefaults: ${name}${typeArguments(required)};`];

  const isMade = isClass ? isImplemented(name) : !isOnlyRead(name);
  if (isMade) {
    uses.push(`released satisfies ${today};`);
    // An assignment overlooks an optional member that is gone.
    if (node.members) uses.push(`(key: keyof ${released}): keyof ${today} => key;`);
  }
  if (isOnlyMade(name)) return uses;

  if (ts.isTypeAliasDeclaration(node)) uses.push(`today satisfies ${released};`);
  for (const { token, types } of node.heritageClauses ?? []) {
    const isSuperclass = isClass && token === ts.SyntaxKind.ExtendsKeyword;
    for (const base of types.map((type) => type.getText())) {
      if (isSuperclass) uses.push(`abstract class Base extends ${base} {} today satisfies Base;`);
      else uses.push(`today satisfies ${base};`);
    }
  }
  if (isBase) {
    uses.push(`abstract class Subclass extends ${today} {}`);
    if (!node.heritageClauses && !node.members.some(ts.isConstructorDeclaration))
      uses.push(`abstract class Subclass extends ${today} { constructor() { super(); } }`);
  }
  return uses;
}

function memberUses(type, member) {
  const { node, name, today, isBase } = type;
  const inSubclass = (code) => `abstract class Subclass extends ${today} { ${code} }`;
  // A symbol of the library's own is out of a user's reach.
  if (has(member, 'Private') || /^\[\w+\]$/.test(member.name?.getText())) return [];
  if (ts.isConstructorDeclaration(member)) {
    if (!has(node, 'Abstract') && !has(member, 'Protected'))
      return calls(member, `new ${today}`, today);
    const { declared, passed } = parametersOf(member.parameters);
    return [inSubclass(`constructor(${declared}) { super(${passed}); }`)];
  }
  if (!member.name) return [`today satisfies { ${member.getText()} };`];

  const isProtected = has(member, 'Protected');
  const owner = has(member, 'Static') ? name : isProtected ? 'this' : 'today';
  const uses = accesses(type, member, owner).map((code) =>
    isProtected ? inSubclass(`use() { ${code} }`) : code,
  );
  // A subclass's method, written to the released signature, must still fit.
  if (isBase && ts.isMethodDeclaration(member) && owner !== name) {
    const signature = member.getText().replace(/^(protected )?(abstract )?/, '$1abstract ');
    uses.push(inSubclass(signature));
  }
  return uses;
}

function accesses({ name, today }, member, owner) {
  const key = member.name.getText();
  const target = ts.isIdentifier(member.name)
    ? `${owner}.${key}`
    : `${owner}[${key.replace(/^\[(.*)\]$/, '$1')}]`;
  if (ts.isSetAccessor(member))
    return [
      `(${member.parameters[0].getText()}) => { ${target} = ${nameOf(member.parameters[0])}; };`,
    ];
  if (ts.isMethodDeclaration(member) || ts.isMethodSignature(member)) {
    if (isOnlyMade(name)) return [];
    return calls(member, member.questionToken ? `${target}!` : target, today);
  }

  const type = member.type?.getText() ?? member.initializer.getText();
  const orAbsent = member.questionToken ? ' | undefined' : '';
  const uses = isOnlyMade(name) ? [] : [`${target} satisfies (${type})${orAbsent};`];
  if (!ts.isGetAccessor(member) && !has(member, 'Readonly') && !isOnlyRead(name))
    uses.push(`(value: ${type}) => { ${target} = value; };`);
  return uses;
}

/** Calls `callee` with every argument of `signature`, and with the required ones alone. */
function calls(signature, callee, self) {
  const { typeParameters: generics, parameters, type } = signature;
  const required = parameters.filter((each) => !each.questionToken);
  const result = !type || type.getText() === 'this' ? self : type.getText();
  const uses = [parameters, required].map(parametersOf).map(({ declared, passed }) => {
    const call = `${callee}${typeArguments(generics)}(${passed})`;
    return `${typeParameters(generics)}(${declared}): ${result} => ${call};`;
  });
  return [...new Set(uses)];
}

function parametersOf(parameters) {
  const names = parameters.map((each, index) => `${each.dotDotDotToken ? '...' : ''}arg${index}`);
  const declared = parameters.map(
    (each, index) => `${names[index]}${each.questionToken ? '?' : ''}: ${each.type.getText()}`,
  );
  return { declared: declared.join(', '), passed: names.join(', ') };
}

const angled = (items) => (items?.length ? `<${items.join(', ')}>` : '');
const typeArguments = (parameters) => angled(parameters?.map(nameOf));
const typeParameters = (parameters) =>
  angled(
    parameters?.map(
      (each) => nameOf(each) + (each.constraint ? ` extends ${each.constraint.getText()}` : ''),
    ),
  );
