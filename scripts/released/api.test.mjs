// Each case is a released declaration and today's, as an entry point of a made-up package.
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { linkApp, pack } from '../packed.mjs';
import { checkApi } from './api.mjs';

const fn = (signature) => `export function f${signature};`;
const type = (name, definition) => `export type ${name} = ${definition};`;
const shape = (name) => (members) => `export interface ${name} { ${members} }`;
const [options, context, task] = ['SendOptions', 'FlowContext', 'Task'].map(shape);
const nexus = (members) => `export class Nexus { ${members} }`;
const base = (name) => (members) => `export abstract class ${name} { ${members} }`;
const [conduit, service] = ['Conduit', 'BackgroundService'].map(base);
const withOptions = (members) =>
  `interface Base { ${members} } export interface BusOptions extends Base {}`;

const breaks = {
  'a removed entry point': [fn('(): void'), undefined],
  'a removed function': [fn('(): void'), 'export {};'],
  'a removed type': [type('Id', 'string'), 'export {};'],
  'a class that became a type': [nexus('constructor();'), 'export interface Nexus {}'],
  'a removed method': [nexus('idle(): void;'), nexus('')],
  'a removed static method': [nexus('static of(): void;'), nexus('')],
  'a removed protected method': [nexus('protected hook(): void;'), nexus('')],
  'a removed overload': [fn('(a: string): void') + fn('(a: 1): void'), fn('(a: string): void')],
  'a removed superclass': [
    'export class A { a(): void; } export class B extends A {}',
    'export class A { a(): void; } export class B {}',
  ],
  'a removed parameter': [fn('(a: 1, b?: 2): void'), fn('(a: 1): void')],
  'a narrowed parameter': [fn('(a: string | URL): void'), fn('(a: string): void')],
  'a narrowed parameter of a method': [
    nexus('pause(a: 1 | 2): void;'),
    nexus('pause(a: 1): void;'),
  ],
  'a narrowed parameter of a constructor': [
    nexus('constructor(a: 1 | 2);'),
    nexus('constructor(a: 1);'),
  ],
  'a narrowed type parameter': [fn('<T>(a: T): T'), fn('<T extends object>(a: T): T')],
  'a type parameter that lost its default': [type('Of<T = 1>', 'T[]'), type('Of<T>', 'T[]')],
  'a parameter that became required': [fn('(a?: unknown): void'), fn('(a: unknown): void')],
  'a widened result': [fn('(): string'), fn('(): string | undefined')],
  'a property that became readonly': [nexus('name: string;'), nexus('readonly name: string;')],
  'a removed option': [options('a?: 1; b?: 2'), options('a?: 1')],
  'a removed option of an unexported base': [withOptions('a?: 1; b?: 2'), withOptions('a?: 1')],
  'a narrowed option': [options('a?: 1 | 2'), options('a?: 1')],
  'a new required option': [options('a?: 1'), options('a?: 1; b: 2')],
  'a callback that is given more kinds': [
    options('on?: (a: 1) => void'),
    options('on?: (a: 1 | 2) => void'),
  ],
  'a removed error code': [type('ErrorCode', '"A" | "B"'), type('ErrorCode', '"A"')],
  'a new required member of FlowContext': [context('a: 1'), context('a: 1; b: 2')],
  'a member of FlowContext that became optional': [context('a: 1'), context('a?: 1')],
  'a new abstract member of Conduit': [conduit(''), conduit('abstract publish(): void;')],
  'a new method of Conduit, which users also implement': [conduit(''), conduit('publish(): void;')],
  'a new protected abstract member': [service(''), service('protected abstract run(): void;')],
  'a method that became abstract': [service('run(): void;'), service('abstract run(): void;')],
  'an abstract method that must give more': [
    service('abstract run(): unknown;'),
    service('abstract run(): string;'),
  ],
  'a base class that needs an argument': [service(''), service('constructor(a: 1);')],
};

const additions = {
  'a new export': [fn('(): void'), fn('(): void') + type('Id', 'string')],
  'a new optional parameter': [fn('(): void'), fn('(a?: 1): void')],
  'a widened parameter': [fn('(a: 1): void'), fn('(a: 1 | 2): void')],
  'a new overload': [fn('<T>(a: T[]): T'), fn('(a: 1): 1') + fn('<T>(a: T[]): T')],
  'a new method and private fields, in a class that a function takes': [
    nexus('idle(): void;') + fn('(nexus: Nexus): void'),
    nexus('#private; idle(): void; health(): boolean;') + fn('(nexus: Nexus): void'),
  ],
  'a new method of a base class': [service(''), service('restart(): void;')],
  'a new member of what only the library makes': [task('a: 1'), task('a: 1; b(): void')],
  'a new optional member of FlowContext': [context('a: 1'), context('a: 1; b?: 2')],
  'a new option': [withOptions('a?: 1'), withOptions('a?: 1; b?: 2')],
  'a widened option': [options('key?: () => string'), options('key?: (() => string) | string')],
  'a new error code': [
    type('ErrorCode', '"A"') + nexus('readonly code: ErrorCode;'),
    type('ErrorCode', '"A" | "B"') + nexus('readonly code: ErrorCode;'),
  ],
};

const app = linkApp(pack());
const folder = join(app, 'node_modules/made-up');
mkdirSync(folder);
const reports = {};

/** Adds an entry point that was `released` and is now `today`. Gives what its problems begin with. */
function addEntryPoint(released, today) {
  const name = `case-${Object.keys(reports).length}`;
  if (today) writeFileSync(join(folder, `${name}.d.ts`), today);
  reports[`made-up/${name}.js`] = released;
  return `made-up/${name}.`;
}

// All cases are compiled together, once.
let problems;
const problemsOf = (entryPoint) =>
  (problems ??= checkApi(app, reports).problems).filter((text) => text.startsWith(entryPoint));

describe('the API check', () => {
  for (const [name, [released, today]] of Object.entries(breaks)) {
    const [unchanged, changed] = [
      addEntryPoint(released, released),
      addEntryPoint(released, today),
    ];
    test(`${name} fails`, () => {
      assert.deepEqual(problemsOf(unchanged), []);
      assert.notDeepEqual(problemsOf(changed), []);
    });
  }

  const dangling = addEntryPoint(fn('(): void'), `export { f } from "./stripped.js";`);
  writeFileSync(join(folder, 'stripped.d.ts'), 'export {};');
  test('an export that is listed, but stripped as internal, fails', () => {
    assert.match(problemsOf(dangling).join(), /no exported member 'f'/);
  });

  for (const [name, [released, today]] of Object.entries(additions)) {
    const changed = addEntryPoint(released, today);
    test(`${name} passes`, () => assert.deepEqual(problemsOf(changed), []));
  }
});
