import { execFile } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { compiled, installed, project } from '../../support/project';

const work = (self: string) => `
  import { inject, injectable } from 'inversify';
  import { Conduit, Flow, flow, Query } from 'pulsebus';
  import { isMainThread } from 'node:worker_threads';
  export enum Place { Main = 'main', Thread = 'thread' }
  export const where = (): Place => (isMainThread ? Place.Main : Place.Thread);
  export class Where extends Query<string> {}
  @injectable()
  @flow({ worker: ${self} })
  export class Locate extends Flow.of(Where) {
    constructor(@inject(Conduit) readonly conduit: Conduit) { super(); }
    handle(query: Where) { return query instanceof Where && this.conduit instanceof Conduit && where(); }
  }
  export const self = ${self};`;

const program = (from: string) => `
  import { Container } from 'inversify';
  import { addPulseBus, Conduit, Nexus } from 'pulsebus';
  import { WorkerPool } from 'pulsebus/workers';
  import { Locate, self, Where } from '${from}';
  export async function main() {
    const container = new Container();
    addPulseBus(container, { flows: [Locate] });
    const inPool = await new WorkerPool().queue(self, 'where').add(null);
    await container.get(Nexus).start();
    return inPool + ' ' + (await container.get(Conduit).ask(new Where()));
  }`;
const print = `main().then(console.log, (error) => console.log(error.code, error.message));`;
const sources = (self: string) => ({
  'work.ts': work(self),
  'main.ts': program('./work.js') + print,
});

function compile(folder: string, names: string[], options: Parameters<typeof buildSync>[0]) {
  buildSync({
    absWorkingDir: folder,
    entryPoints: names,
    outdir: '.',
    platform: 'node',
    ...options,
  });
}

describe.each([
  ['commonjs', 'cjs', '__filename'],
  ['module', 'esm', 'import.meta.url'],
] as const)('a pool and a worker flow, in a project of type %s,', (type, format, self) => {
  test('run compiled, and let the process exit unclosed', async () => {
    const { folder, node } = project(type, sources(self));
    compile(folder, ['main.ts', 'work.ts'], { format });
    expect(await node('main.js')).toBe('thread thread');
  });

  test('run under a tsx that the project has not installed', async () => {
    const { node } = project(type, sources(self));
    expect(await node(installed('tsx/dist/cli.mjs'), 'main.ts')).toBe('thread thread');
  });

  test('run in a bundle that leaves pulsebus out', async () => {
    const { folder, node } = project(type, sources(`'./work.js'`));
    compile(folder, ['main.ts', 'work.ts'], { format, bundle: true, external: ['pulsebus'] });
    expect(await node('main.js')).toBe('thread thread');
  });

  test('say what to do when pulsebus is bundled in', async () => {
    const { folder, node } = project(type, sources(`'./work.js'`));
    const js = `import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`;
    const banner = format === 'esm' ? { js } : undefined;
    compile(folder, ['main.ts', 'work.ts'], { format, bundle: true, banner });
    expect(await node('main.js')).toMatch(/^WORKER_LOAD_FAILED .*--external:pulsebus/);
  });
});

test.each(['tsx', 'typescript'])('they run under jest, beside %s', async (compiler) => {
  const { node } = project(
    'commonjs',
    {
      'work.ts': work('__filename'),
      'main.test.ts': `${program('./work')} test('runs', async () => { process.stdout.write(await main()); });`,
      'jest.config.json': JSON.stringify({ transform: { '\\.ts$': installed('ts-jest') } }),
    },
    ['inversify', compiler],
  );
  expect(await node(installed('jest/bin/jest.js'), '-i', '--testTimeout=45000')).toBe(
    'thread thread',
  );
});

/** A flow that needs decorator metadata, a path alias, an imported type and a setup module. */
const typed = (self: string, compilerOptions: object = {}) => ({
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      ...{ target: 'ES2022', experimentalDecorators: true, emitDecoratorMetadata: true },
      ...{ isolatedModules: true, paths: { '@app/*': ['./*'] }, ...compilerOptions },
    },
  }),
  'place.ts': `import { isMainThread } from 'node:worker_threads';
    export interface Named { name: string }
    export class Place { name = isMainThread ? 'main' : 'thread'; }`,
  'setup.ts': `import { Place } from '@app/place';
    export function setup(container: any) { container.bind(Place).toConstantValue(new Place()); }`,
  'work.ts': `import { injectable } from 'inversify';
    import { Flow, flow, Query } from 'pulsebus';
    import { Place } from './place.js';
    export class Where extends Query<string> {}
    @injectable()
    @flow({ worker: ${self} })
    export class Locate extends Flow.of(Where) {
      constructor(private readonly place: Place) { super(); }
      handle() { return this.place.name + ' ' + /work\\.ts:\\d+/.exec(new Error().stack!); }
    }`,
  'app.ts': `import { Container } from 'inversify';
    import { addPulseBus, Conduit, Nexus } from 'pulsebus';
    import { Locate, Where } from './work';
    export async function main() {
      const container = new Container();
      addPulseBus(container, { flows: [Locate], workers: { setup: 'setup.js' } });
      await container.get(Nexus).start();
      return container.get(Conduit).ask(new Where());
    }`,
  'main.test.ts': `import { main } from './app';
    test('runs', async () => expect(await main()).toBe('thread work.ts:9'), 45_000);`,
});

test('under jest, tsx does not take the place of the compiler that emits decorator metadata', async () => {
  const config = JSON.stringify({
    transform: { '\\.ts$': installed('ts-jest') },
    moduleNameMapper: { '^(\\./place)\\.js$': '$1' },
  });
  const { node } = project('commonjs', { ...typed('__filename'), 'jest.config.json': config }, [
    'inversify',
    'typescript',
    'tsx',
  ]);
  expect(await node(installed('jest/bin/jest.js'), '-i', '--json')).toContain('"numPassedTests":1');
});

describe('a worker flow runs under Vitest', () => {
  const vitest = ({ node }: ReturnType<typeof project>) =>
    node(installed('vitest/vitest.mjs'), 'run', '--globals', '--no-color', '--no-cache');

  test.each([
    ['module', 'import.meta.url'],
    ['module', '__filename'],
    ['commonjs', 'import.meta.url'],
  ])('in a project of type %s that says %s', async (type, self) => {
    expect(await vitest(project(type, typed(self), ['inversify', 'typescript', 'tsx']))).toContain(
      '1 passed',
    );
  });

  test('where a type is imported as if it were a value', async () => {
    const files = typed('import.meta.url', { isolatedModules: false });
    files['work.ts'] = files['work.ts']
      .replace('{ Place }', '{ Named, Place }')
      .replace('handle()', '@(() => {}) name(_: Named) {} handle()');
    expect(await vitest(project('module', files, ['inversify', 'typescript']))).toContain(
      '1 passed',
    );
  });

  test('with no typescript to call', async () => {
    const files = typed('import.meta.url');
    files['setup.ts'] = files['setup.ts'].replace('@app/', './');
    expect(await vitest(project('module', files, ['inversify', 'vitest']))).toContain('1 passed');
  });
});

describe.each([
  ['commonjs', 'cjs', '__filename'],
  ['module', 'esm', 'import.meta.url'],
] as const)('one minified bundle, of type %s and with no sources,', (type, format, self) => {
  async function runBundle(start: string) {
    const { folder, node } = project(type, {
      'work.ts':
        `${work(self)} export class Plain extends Flow.of(Far) { handle() { return 'listed'; } }`
          .replace(
            'export class Where',
            'export class Far extends Query<string> {} export class Where',
          )
          .replace(
            '@inject(Conduit) readonly',
            `@inject('MARK') mark: string, @inject(Conduit) readonly`,
          ),
      'main.ts': `import { Container } from 'inversify';
        import { addFlow, addPulseBus, Conduit, Nexus, startBundle } from 'pulsebus';
        import { Far, Locate, Plain, self, Where } from './work.js';
        const setup = (container: Container) => container.bind('MARK').toConstantValue('');
        async function main() {
          console.log('Starting.');
          const container = new Container();
          addPulseBus(container, { flows: [Locate] });
          addFlow(container, Plain, { worker: self });
          await container.get(Nexus).start();
          const conduit = container.get(Conduit);
          return [await conduit.ask(new Where()), await conduit.ask(new Far())].join();
        }
        const bootstrap = () => ${print}
        ${start};`,
    });
    compile(folder, ['main.ts'], { format, bundle: true, minify: true, external: ['pulsebus'] });
    for (const name of ['main.ts', 'work.ts']) rmSync(join(folder, name));
    return node('main.js');
  }

  test('runs through startBundle, and starts once', async () => {
    expect(await runBundle('startBundle(bootstrap, { setup, flows: [Plain] })')).toBe(
      'Starting.\nthread,listed',
    );
  });

  test('asks for a flow that it cannot find to be listed', async () => {
    expect(await runBundle('startBundle(bootstrap, { setup })')).toMatch(
      /INVALID_FLOW .*flows: \[/,
    );
  });

  test('without it starts once, and is given the lines', async () => {
    const output = await runBundle('bootstrap()');
    expect(output).toMatch(/^Starting\.\nINVALID_FLOW .*startBundle\(bootstrap, \{ setup \}\)/s);
    expect(output.match(/Starting/g)).toHaveLength(1);
  });
});

const oneFile = (flowFrom: string) => `
  const { isMainThread } = require('node:worker_threads');
  const { addFlow, addPulseBus, Conduit, Nexus } = require('pulsebus');
  const { Flow, Query } = require(${flowFrom});
  class Where extends Query {}
  class Locate extends Flow.of(Where) { handle() { return isMainThread; } }
  async function main() {
    const container = new (require('inversify').Container)();
    addPulseBus(container);
    addFlow(container, Locate, { worker: __filename });
    await container.get(Nexus).start();
    return container.get(Conduit).ask(new Where());
  }
  if (isMainThread) ${print} else module.exports = { Locate };`;

test('a program in one file may export its flow on threads only', async () => {
  expect(await project('commonjs', { 'main.js': oneFile(`'pulsebus'`) }).node('main.js')).toBe(
    'false',
  );
});

test.each([
  ['the main thread', `'./other'`],
  ['a worker thread', `isMainThread ? 'pulsebus' : './other'`],
])(
  'a flow from another copy of pulsebus, on %s, gets an error that names both',
  async (_, from) => {
    const { folder, node } = project('commonjs', { 'main.js': oneFile(from) });
    cpSync(compiled, join(folder, 'other'), { recursive: true });
    expect(await node('main.js')).toMatch(
      /^INVALID_FLOW .*2 copies .*node_modules.pulsebus and \S+other\./,
    );
  },
);

test('the main entry point loads no code for threads, nor for what else may go unused', async () => {
  const list = `require('pulsebus'); console.log(Object.keys(require.cache).join('\\n'))`;
  const loaded = await project('commonjs', {}).node('-e', list);
  expect(
    loaded.match(
      /(?<=dist.toolkits.)workers.*|opentelemetry|node_modules.(?:pino|croner)\b|lanes|audit.(?:trail|verifier)/g,
    ),
  ).toEqual([join('workers', 'options.js')]);
});

test('a pool refuses tasks before they fill a small heap', async () => {
  const { node } = project('commonjs', {
    'task.js': 'module.exports = () => new Promise(() => {});',
    'main.js': `const queue = new (require('pulsebus/workers').WorkerPool)().queue('task.js');
      try { for (;;) queue.add(Buffer.alloc(512).toString('hex')); }
      catch (error) { console.log(error.code, error.message); process.exit(); }`,
  });
  expect(await node('--max-old-space-size=128', 'main.js')).toMatch(/^POOL_FULL .*heap of 128 MB/);
});

const addOne = (module: string, name = 'default') =>
  `new WorkerPool().queue('${module}', '${name}').add(1).then(console.log, (error) => console.log(error.code, error.message));`;
const required = `const { WorkerPool } = require('pulsebus/workers');`;

test.each([
  ['-e', ['-e', required + addOne('task.js')]],
  [
    '--input-type',
    [
      '--input-type=module',
      '-e',
      `import { WorkerPool } from 'pulsebus/workers'; ${addOne('task.js')}`,
    ],
  ],
  ['flags for V8', ['--expose-gc', '--max-old-space-size=500', 'main.js']],
  ['both', ['--expose-gc', '--title', 'both', '-e', required + addOne('task.js')]],
])('a thread starts, and keeps --require, from a process run with %s', async (_, args) => {
  const { node } = project('commonjs', {
    'preload.js': 'globalThis.step = 10;',
    'task.js': 'module.exports = (number) => number + step;',
    'main.js': required + addOne('task.js'),
  });
  expect(await node('--require', './preload.js', ...args)).toBe('11');
});

test.each([
  ['task.mjs', 'export default await Promise.resolve((number) => number + 1);'],
  ['task.cjs', 'exports.__esModule = true; exports.default = (number) => number + 1;'],
])('the default export of %s is found', async (name, text) => {
  const { node } = project('commonjs', { [name]: text, 'main.js': required + addOne(name) });
  expect(await node('main.js')).toBe('2');
});

test("a task's console output is complete before its result; its failure, unawaited, is harmless", async () => {
  const { node } = project('commonjs', {
    'task.js': `module.exports = () => { for (const n of [1, 2, 3]) console.log(n); throw new Error(); };`,
    'main.js': `${required} const queue = new WorkerPool().queue('task.js'); queue.add(1).promise;`,
  });
  expect(await node('main.js')).toBe('1\n2\n3');
});

test('tasks that print still end once nobody reads the output', async () => {
  const { folder } = project('commonjs', {
    'task.js': `module.exports = () => console.log('x'.repeat(50_000));`,
    'main.js': `${required} const queue = new WorkerPool({ maxThreads: 1 }).queue('task.js');
      process.stdout.on('error', () => {});
      (async () => { for (let count = 0; count < 20; count++) await queue.add(count); console.error('Done.'); })();`,
  });
  const running = promisify(execFile)(process.execPath, ['main.js'], {
    cwd: folder,
    timeout: 20_000,
  });
  running.child.stdout!.destroy();
  expect((await running).stderr).toBe('Done.\n');
});

test('a program that is its own task module is told so, and does not spawn without end', async () => {
  const { node } = project('module', {
    'main.js': `import { WorkerPool } from 'pulsebus/workers'; export default () => 1;
      await new WorkerPool().queue(import.meta.url).add(1).catch((error) => console.log(error.message));`,
  });
  expect(await node('main.js')).toMatch(/starts threads for itself.*isMainThread/);
});

test('a worker flow says what to install when inversify is not to be found', async () => {
  const { node } = project(
    'commonjs',
    {
      'flow.js': `const { Flow, Pulse } = require('pulsebus');
        exports.Idle = class Idle extends Flow.of(class Ping extends Pulse {}) { handle() {} };`,
      'main.js': `const { addFlow, addPulseBus, Nexus } = require('pulsebus');
        const container = new (require(${JSON.stringify(require.resolve('inversify'))}).Container)();
        addPulseBus(container);
        addFlow(container, require('./flow').Idle, { worker: './flow.js' });
        container.get(Nexus).start().catch((error) => console.log(error.code, error.message));`,
    },
    [],
  );
  expect(await node('main.js')).toMatch(/^MISSING_PEER .*Idle.*npm install inversify$/);
});
