import { Inject, Injectable, type Provider } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { AuditFlow, BatchFlow, Conduit, Flow, flow, Nexus } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { failureOf, memoryLogger, Ping, Pong } from '../../support/bus';
import { compile, moduleOf, Recorder, seen, start, withBus } from './support';

class Tagged extends Flow.of(Ping) {
  constructor(private readonly tag: string) {
    super();
  }

  handle() {
    seen.push(this.tag);
  }
}

describe('finding flows', () => {
  test.each<[string, Provider[]]>([
    ['a class', [Recorder]],
    ['useClass', [{ provide: 'flow', useClass: Recorder }]],
    ['a factory', [{ provide: Symbol('flow'), useFactory: async () => new Recorder() }]],
    ['a value', [{ provide: Flow, useValue: new Recorder() }]],
    ['an alias', [Recorder, { provide: 'alias', useExisting: Recorder }]],
    ['a class under two tokens', [Recorder, { provide: 'again', useClass: Recorder }]],
    [
      'a factory that passes it on',
      [{ provide: 'alias', inject: [Recorder], useFactory: (same: Recorder) => same }, Recorder],
    ],
  ])('%s, deep in the imports, handles a pulse once', async (_, providers) => {
    const imports = [moduleOf({ imports: [moduleOf({ providers })] })];
    const { conduit, nexus } = await start(withBus({ imports }));
    await conduit.sendAndWait(new Ping(1));
    expect(seen).toEqual([1]);
    expect(Object.keys(nexus.stats().flows)).toEqual(['Recorder']);
  });

  test('a class that two modules list is one flow, and two values of a class are two', async () => {
    const imports = ['a', 'b'].map((tag) =>
      moduleOf({ providers: [Recorder, { provide: 'hook', useValue: new Tagged(tag) }] }),
    );
    const { conduit } = await start(withBus({ imports }));
    await conduit.sendAndWait(new Ping(1));
    expect(seen.sort()).toEqual([1, 'a', 'b']);
  });

  test('a factory that gives nothing leaves its flow out', async () => {
    const providers = [{ provide: Recorder, useFactory: () => null }];
    const { nexus } = await start(withBus({ providers }));
    expect(nexus.stats().flows).toEqual({});
  });

  test('a configured AuditFlow takes the place of the listed one', async () => {
    const [trail, bus] = [memoryLogger(), memoryLogger()];
    const providers = [
      { provide: AuditFlow, useValue: new AuditFlow({ logger: trail.logger, redact: ['n'] }) },
      Recorder,
    ];
    const { conduit } = await start(
      withBus({ providers }, { flows: [AuditFlow], logger: bus.logger }),
    );
    await conduit.sendAndWait(new Ping(7));
    expect(trail.lines).toMatchObject([{ pulseType: 'Ping', payload: { n: expect.any(String) } }]);
    expect(bus.lines).toEqual([]);
  });

  test('the graph is known before the start', async () => {
    const { nexus } = await compile(withBus({ providers: [Recorder] }));
    expect(nexus.graph().nodes.map(({ label }) => label)).toEqual(['Ping', 'Recorder']);
  });

  test('two apps share nothing', async () => {
    const first = await start(withBus({ providers: [Recorder] }));
    const second = await start(withBus({}));
    await second.conduit.sendAndWait(new Ping());
    expect([seen, first.nexus.stats().sent]).toEqual([[], 0]);
  });
});

describe('the module', () => {
  test('forRoot provides its flows', async () => {
    const { app, conduit } = await start(withBus({}, { flows: [Recorder] }));
    await conduit.sendAndWait(new Ping(1));
    expect(seen).toEqual([1]);
    expect(app.get(Recorder)).toBeInstanceOf(Recorder);
  });

  test('forRootAsync takes options from other modules', async () => {
    const config = moduleOf({ providers: [{ provide: 'tag', useValue: 'x' }], exports: ['tag'] });
    const root = PulseBusModule.forRootAsync({
      imports: [config],
      inject: ['tag'],
      useFactory: async (tag: string) => ({ flows: [Recorder], onUnrouted: () => seen.push(tag) }),
    });
    const { conduit } = await start(
      Test.createTestingModule({ imports: [root], providers: [Recorder] }),
    );
    await conduit.sendAndWait(new Pong());
    await conduit.sendAndWait(new Ping(1));
    expect(seen).toEqual(['x', 1]);
  });

  test.each([
    ['forRootAsync', [PulseBusModule.forRootAsync({ useFactory: () => ({ flows: [Recorder] }) })]],
    ['forFeature', [PulseBusModule.forRoot(), PulseBusModule.forFeature([Recorder])]],
  ])('a flow that only %s names fails the start', async (_, imports) => {
    await expect(start(Test.createTestingModule({ imports }))).rejects.toMatchObject({
      code: 'FLOW_BUILD_FAILED',
      message: expect.stringContaining('add Recorder to the providers'),
    });
  });

  test('the options of forFeature win over @flow', async () => {
    @flow({ name: 'declared', retry: { attempts: 2, delayMs: 0 } })
    class Failing extends Flow.of(Ping) {
      handle({ n }: Ping) {
        throw new Error(`Not ${n}`);
      }
    }
    const imports = [
      PulseBusModule.forFeature(Failing, { name: 'given', key: (ping) => ping.n }),
      PulseBusModule.forFeature(Recorder, { name: 'other' }),
    ];
    const { conduit, nexus } = await start(withBus({ imports, providers: [Failing, Recorder] }));
    await failureOf(conduit.sendAndWait(new Ping()));
    expect(nexus.stats().flows).toMatchObject({ given: { retried: 1 }, other: { handled: 1 } });
  });

  test('one root imported twice is one bus, and two roots are refused', async () => {
    const root = PulseBusModule.forRoot();
    const imports = [root, moduleOf({ imports: [root], providers: [Recorder] })];
    await (await start(Test.createTestingModule({ imports }))).conduit.sendAndWait(new Ping(1));
    expect(seen).toEqual([1]);
    await expect(compile(withBus({ imports }))).rejects.toThrow(/imported twice/);
  });

  test('forFeature needs a root', async () => {
    const builder = Test.createTestingModule({ imports: [PulseBusModule.forFeature(Recorder)] });
    await expect(builder.compile()).rejects.toThrow(/Import PulseBusModule.forRoot/);
  });

  test.each<[RegExp, () => unknown]>([
    [/unknown option "flow"/, () => PulseBusModule.forRoot({ flow: [] } as never)],
    [/takes a class that extends Flow/, () => PulseBusModule.forRoot({ flows: [Ping as never] })],
    [/"useFactory" takes a function/, () => PulseBusModule.forRootAsync(undefined as never)],
    [/"concurrency" takes/, () => PulseBusModule.forFeature(Recorder, { concurrency: 0 })],
    [/Pass the class/, () => PulseBusModule.forFeature(new Recorder() as never)],
  ])('refuses bad options: %s', (message, call) => expect(call).toThrow(message));

  test.each([
    [/"the result of useFactory" takes an object/, undefined],
    [/"maxWaiting" takes/, { maxWaiting: 0 }],
  ])('refuses a bad result of useFactory: %s', async (message, result) => {
    const imports = [PulseBusModule.forRootAsync({ useFactory: () => result as never })];
    await expect(compile(Test.createTestingModule({ imports }))).rejects.toThrow(message);
  });
});

describe('overrideProvider', () => {
  test('a plain mock is routed as the flow, under its name and options', async () => {
    @flow({ scope: 'pulse', retry: { attempts: 2, delayMs: 0 } })
    class Real extends Recorder {}
    const handle = jest.fn().mockRejectedValueOnce(new Error('once'));
    const { conduit, nexus } = await start(
      withBus({ providers: [Real] })
        .overrideProvider(Real)
        .useValue({ handle }),
    );
    nexus.resume(Real);
    await conduit.sendAndWait(new Pong());
    await conduit.sendAndWait(new Ping(1));
    expect(handle.mock.calls.map(([pulse]) => pulse)).toEqual([new Ping(1), new Ping(1)]);
    expect(nexus.stats().flows).toMatchObject({ Real: { handled: 1, retried: 1 } });
    expect(seen).toEqual([]);
  });

  test('one mock stands in for two flows, one of them a batch flow', async () => {
    class Many extends BatchFlow.of(Pong) {
      handleBatch() {}
    }
    const mock = { handle: jest.fn(), handleBatch: jest.fn(), canHandle: jest.fn() };
    const { conduit } = await start(
      withBus({ providers: [Recorder, Many], imports: [moduleOf({ providers: [Recorder] })] })
        .overrideProvider(Recorder)
        .useValue(mock)
        .overrideProvider(Many)
        .useValue(mock),
    );
    await conduit.sendAndWait(new Ping(1));
    await conduit.sendAndWait(new Pong(2));
    expect(mock.handle.mock.calls).toEqual([[new Ping(1), expect.anything()]]);
    expect(mock.handleBatch.mock.calls).toEqual([[[new Pong(2)], expect.anything()]]);
  });

  test.each([
    [
      'a plain class',
      class {
        handle = () => seen.push('fake');
      },
    ],
    [
      'another flow',
      class extends Flow.of(Ping) {
        handle() {
          seen.push('fake');
        }
      },
    ],
  ])('%s stands in for a flow', async (_, Fake) => {
    const { conduit } = await start(
      withBus({ providers: [Recorder] })
        .overrideProvider(Recorder)
        .useClass(Fake),
    );
    await conduit.sendAndWait(new Ping());
    expect(seen).toEqual(['fake']);
  });

  test('a mock that cannot handle fails the start', async () => {
    const builder = withBus({ providers: [Recorder] })
      .overrideProvider(Recorder)
      .useValue({});
    await expect(start(builder)).rejects.toThrow('Flow Recorder has no handle method');
  });

  test('Conduit and Nexus can be replaced', async () => {
    @Injectable()
    class Sender {
      constructor(@Inject(Conduit) readonly conduit: Conduit) {}
    }
    const fake = { send: jest.fn() };
    const { app } = await start(
      withBus({ providers: [Recorder], imports: [moduleOf({ providers: [Sender] })] })
        .overrideProvider(Conduit)
        .useValue(fake)
        .overrideProvider(Nexus)
        .useValue({}),
    );
    expect(app.get(Sender).conduit).toBe(fake);
  });
});
