import type { ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { PulseBusModule } from 'pulsebus/nestjs';
import { memoryLogger } from '../../support/bus';
import { Describe, Describer, Needy } from './fixtures/thread-module';
import { Locate, LocateAsNest, LocateThere, Where } from './fixtures/worker-flows';
import { moduleOf, start, withBus } from './support';

const path = require.resolve('./fixtures/worker-flows');
const workers = { maxThreads: 1, setup: path };

describe('a worker flow needs none of its dependencies in Nest', () => {
  const exporting = moduleOf({ providers: [LocateThere], exports: [LocateThere] });

  test.each<[string, ModuleMetadata]>([
    ['listed in two modules', { imports: [exporting], providers: [LocateThere] }],
    ['given by forFeature', { imports: [PulseBusModule.forFeature(Locate, { worker: path })] }],
  ])('%s', async (_, metadata) => {
    const { conduit } = await start(withBus(metadata, { workers }));
    expect(await conduit.ask(new Where())).toBe('worker thread');
  });

  test.each([
    ['forRoot', PulseBusModule.forRoot({ workers, flows: [LocateThere] })],
    [
      'forRootAsync',
      PulseBusModule.forRootAsync({ useFactory: () => ({ workers, flows: [LocateThere] }) }),
    ],
  ])('in the flows of %s', async (_, root) => {
    const { conduit } = await start(Test.createTestingModule({ imports: [root] }));
    expect(await conduit.ask(new Where())).toBe('worker thread');
  });
});

describe.each(['singleton', 'pulse'] as const)("with Nest's decorators and scope %s", (scope) => {
  const metadata = {
    imports: [PulseBusModule.forFeature(LocateAsNest, { scope })],
    providers: [LocateAsNest],
  };

  test('a worker flow gets what the thread binds', async () => {
    const { conduit } = await start(withBus(metadata, { workers }));
    expect(await conduit.ask(new Where())).toBe('worker thread.');
  });

  test('a dependency that the thread lacks fails the start', async () => {
    await expect(start(withBus(metadata))).rejects.toThrow(/LocateAsNest cannot be built.*Place/s);
  });
});

describe('with a Nest module as its setup', () => {
  const workers = { maxThreads: 1, setup: require.resolve('./fixtures/thread-module') };

  test.each([
    ['singleton', 1],
    ['pulse', 2],
  ] as const)(
    'a flow of scope %s gets providers that have been initialised',
    async (scope, instance) => {
      const { logger, lines } = memoryLogger();
      const imports = [PulseBusModule.forFeature(Describer, { scope })];
      const { conduit } = await start(withBus({ imports }, { workers, logger }));
      await conduit.ask(new Describe());
      expect(await conduit.ask(new Describe())).toEqual({
        isMainThread: false,
        region: 'north',
        instance,
        isOpen: true,
        hasConduit: true,
      });
      expect(lines.filter(({ context }) => context)).toMatchObject([
        { level: 40, context: 'Database', msg: 'Opened.' },
      ]);
    },
  );

  test('a provider that the module lacks fails the start', async () => {
    await expect(start(withBus({ providers: [Needy] }, { workers }))).rejects.toThrow(
      /Needy cannot be built.*ThreadModule.*MISSING/s,
    );
  });
});

test('the mock of a worker flow runs on this thread', async () => {
  const builder = withBus({ providers: [LocateThere] }).overrideProvider(LocateThere);
  const { conduit } = await start(builder.useValue({ handle: () => 'mock' }));
  expect(await conduit.ask(new Where())).toBe('mock');
});

test('a worker flow that the threads cannot build fails the start', async () => {
  await expect(start(withBus({ providers: [LocateThere] }))).rejects.toMatchObject({
    code: 'FLOW_BUILD_FAILED',
    message: expect.stringContaining('LocateThere'),
  });
});
