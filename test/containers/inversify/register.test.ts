import { Container, inject, injectable } from 'inversify';
import {
  addFlow,
  addHostedService,
  addPulseBus,
  BatchFlow,
  Conduit,
  flow,
  Flow,
  Logger,
  Nexus,
  PulseChannel,
  PulseReader,
  PulseWriter,
  type Pulse,
} from 'pulsebus';
import { gate, range, settle, stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, memoryLogger, Ping, startBus } from '../../support/bus';

class Counter extends Flow.of(Ping) {
  seen: number[] = [];
  handle({ n }: Ping) {
    this.seen.push(n);
  }
}

const errorWith = (code: string, message: RegExp) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

test('a flow is added before or after the bus, twice is once, and containers share nothing', async () => {
  const container = new Container();
  addFlow(container, Counter);
  container.bind(Flow).to(Counter);
  const [one, other] = [
    await startBus([Counter], { flows: [Counter] }, container),
    await startBus([Counter]),
  ];
  await one.conduit.sendAndWait(new Ping(1));
  expect([one.container.get(Counter).seen, other.container.get(Counter).seen]).toEqual([[1], []]);
  expect(Object.keys(one.nexus.stats().flows)).toEqual(['Counter']);
});

test("bind(Flow) registers a flow, and a user's own binding is used", async () => {
  const [container, bound, own] = [
    new Container(),
    new (class Bound extends Counter {})(),
    new Counter(),
  ];
  container.bind(Flow).toConstantValue(bound);
  container.bind(Counter).toConstantValue(own);
  const { conduit } = await startBus([Counter], {}, container);
  await conduit.sendAndWait(new Ping(1));
  expect([bound.seen, own.seen]).toEqual([[1], [1]]);
});

test('options come from defaults, then @flow, then addFlow', async () => {
  class Plain extends Flow.of(Ping) {
    handle = () => gate().opened;
  }
  @flow({ concurrency: 3, name: 'declared' })
  class Declared extends Plain {}
  class Inheriting extends Declared {}
  class Added extends Declared {}
  const { conduit, nexus } = await startBus(
    [Plain, [Declared, { concurrency: undefined }], Inheriting, [Added, { concurrency: 4 }]],
    { defaults: { concurrency: 2 } },
  );
  await conduit.sendAll(range(9).map(() => new Ping()));
  await settle();
  const running = Object.entries(nexus.stats().flows).map(
    ([name, stats]) => `${name} ${stats.running}`,
  );
  expect(running).toEqual(['Plain 2', 'declared 3', 'Inheriting 3', 'Added 4']);
});

describe("scope 'pulse'", () => {
  class Unit {}
  @injectable()
  class Repository {
    constructor(@inject(Unit) readonly unit: Unit) {}
  }
  const log: unknown[] = [];
  @injectable()
  @flow({ scope: 'pulse' })
  class Scoped extends Flow.of(Ping) {
    constructor(
      @inject(Unit) readonly unit: Unit,
      @inject(Repository) readonly repository: Repository,
    ) {
      super();
    }
    handle({ n }: Ping) {
      log.push(this.unit, this.repository.unit);
      if (n === 1) throw new Error('failed');
    }
    async [Symbol.asyncDispose]() {
      await settle();
      log.push('disposed');
      throw new Error('only logged');
    }
  }

  test('shares request-scoped dependencies within a delivery, and disposes of the flow after', async () => {
    const container = new Container();
    container.bind(Unit).toSelf().inRequestScope();
    container.bind(Repository).toSelf();
    const { conduit, nexus, letters } = await startBus([Scoped], {}, container);
    await conduit.sendAll([new Ping(0), new Ping(1)]);
    await nexus.idle();
    expect(log.map((entry) => log.indexOf(entry))).toEqual([0, 0, 2, 3, 3, 2]);
    expect(letters).toMatchObject([{ error: { message: 'failed' } }]);
  });

  test('Symbol.dispose serves too, after each attempt', async () => {
    const dispose = jest.fn();
    class Flaky extends Flow.of(Ping) {
      [Symbol.dispose] = dispose;
      handle = () => Promise.reject(new Error('down'));
    }
    const retry = { attempts: 2, delayMs: 0 };
    const { conduit } = await startBus([[Flaky, { scope: 'pulse', retry }]]);
    await failureOf(conduit.sendAndWait(new Ping()));
    expect(new Set(dispose.mock.contexts).size).toBe(2);
  });

  test('a missing dependency fails start', async () => {
    expect(await failureOf(makeBus([Scoped]).nexus.start())).toEqual(
      errorWith('FLOW_BUILD_FAILED', /Scoped[^]*Unit/),
    );
  });

  test('a singleton binding is reported', async () => {
    const container = new Container();
    container.bind(Counter).toSelf().inSingletonScope();
    const { conduit } = await startBus([[Counter, { scope: 'pulse' }]], {}, container);
    await conduit.sendAndWait(new Ping());
    expect(await failureOf(conduit.sendAndWait(new Ping()))).toMatchObject({
      errors: [{ code: 'INVALID_FLOW' }],
    });
  });
});

describe('the tokens', () => {
  test('a rebound PulseChannel sees each pulse once, from the Conduit or the PulseWriter', async () => {
    const passed: number[] = [];
    class Watching extends PulseChannel {
      override tryWrite(pulse: Pulse) {
        passed.push((pulse as Ping).n);
        return super.tryWrite(pulse);
      }
    }
    const { logger } = memoryLogger();
    const container = new Container();
    addPulseBus(container, { flows: [Counter], logger });
    container.rebindSync(PulseChannel).to(Watching).inSingletonScope();
    const [conduit, writer, nexus] = [
      container.get(Conduit),
      container.get(PulseWriter),
      container.get(Nexus),
    ];
    await conduit.send(new Ping(0));
    await writer.write(new Ping(1));
    expect(container.get(PulseReader).size).toBe(2);
    await nexus.start();
    writer.tryWrite(new Ping(2));
    await conduit.send(new Ping(3));
    await nexus.stop();
    expect([passed, container.get(Counter).seen]).toEqual([range(4), range(4)]);
    await container.get(PulseReader).completion;
    expect(await failureOf(writer.write(new Ping()))).toMatchObject({ code: 'CHANNEL_CLOSED' });
    expect(container.get(Logger)).toBe(logger);
  });

  test.each(['tryWrite', 'tryRead'] as const)(
    'a spy on %s, set while the bus runs, sees each pulse from then on',
    async (method) => {
      const { container, conduit } = await startBus([Counter]);
      await conduit.send(new Ping(0));
      const spy = jest.spyOn(container.get(PulseChannel), method);
      await conduit.sendAndWait(new Ping(1));
      expect([spy.mock.calls.length, container.get(Counter).seen]).toEqual([1, [0, 1]]);
    },
  );

  test('a PulseChannel that is closed while the bus runs refuses sends', async () => {
    const { container, conduit } = await startBus([Counter]);
    container.get(PulseChannel).close();
    expect(await failureOf(conduit.send(new Ping()))).toMatchObject({ code: 'BUS_CLOSED' });
  });

  test('reading the PulseReader takes nothing from the flows', async () => {
    const { container, conduit } = await startBus([Counter]);
    const read = container.get(PulseReader).read();
    await conduit.sendAndWait(new Ping(1));
    expect([await read, container.get(Counter).seen]).toEqual([new Ping(1), [1]]);
  });

  test("the PulseWriter's write waits for room, and can be cancelled", async () => {
    const { container, letters } = await startBus([
      flowOf(Ping, () => gate().opened, { capacity: 1 }),
    ]);
    const controller = new AbortController();
    const writes = range(3).map((n) =>
      container.get(PulseWriter).write(new Ping(n), { signal: controller.signal }),
    );
    expect(await Promise.all(writes.map(stateOf))).toEqual(['resolved', 'resolved', 'pending']);
    controller.abort('enough');
    expect(await failureOf(writes[2]!)).toBe('enough');
    expect(letters).toMatchObject([{ pulse: { n: 2 }, reason: 'dropped' }]);
  });

  test('a tryWrite to the PulseWriter that the bus cannot take is a dead letter', async () => {
    const { container, letters } = makeBus([], { maxWaiting: 1 });
    for (const n of range(2)) container.get(PulseWriter).tryWrite(new Ping(n));
    expect(letters).toMatchObject([{ pulse: { n: 1 }, reason: 'dropped' }]);
  });
});

describe('bad input', () => {
  test.each([
    [{ n: 1 }, /got an object.*extends Pulse/],
    [undefined, /got undefined/],
    [Ping, /That is the class/],
    [Object.create(Ping.prototype), /copy or proxy/],
  ])('a value that is not a pulse (%#)', async (value, message) => {
    const { conduit } = await startBus([]);
    expect(await failureOf(conduit.send(value))).toEqual(errorWith('INVALID_PULSE', message));
    expect(() => conduit.trySend(value)).toThrow(errorWith('INVALID_PULSE', message));
  });

  test.each([
    { priority: NaN },
    { delayMs: 3654 * 86_400_000 },
    { delayMs: '5' },
    { correlationId: '' },
    { signal: {} },
    { delay: 5 },
  ])('send option %j', async (options: any) => {
    const { conduit } = await startBus([]);
    expect(await failureOf(conduit.send(new Ping(), options))).toEqual(
      errorWith('INVALID_OPTION', new RegExp(`"${Object.keys(options)[0]}"`)),
    );
  });

  class Batches extends BatchFlow.of(Ping) {
    handleBatch() {}
  }
  const anyAddFlow = addFlow as (...args: unknown[]) => void;

  test.each<[string, RegExp, (container: any) => unknown]>([
    [
      'INVALID_FLOW',
      /addFlow takes a class that extends Flow, but got \[class Ping/,
      (c) => anyAddFlow(c, Ping),
    ],
    ['INVALID_FLOW', /not an instance/, (c) => addPulseBus(c, { flows: [new Counter() as any] })],
    ['INVALID_FLOW', /circular import/, () => Flow.of(undefined as any)],
    ['INVALID_SERVICE', /extends HostedService/, (c) => addHostedService(c, Ping as any)],
    [
      'INVALID_OPTION',
      /"concurrency" takes a whole number from 1, or Infinity, but got 0/,
      (c) => anyAddFlow(c, Counter, { concurrency: 0 }),
    ],
    ['INVALID_OPTION', /unknown option "concurency"/, () => flow({ concurency: 1 } as any)],
    [
      'INVALID_OPTION',
      /"retry.attempts" takes .* but got undefined/,
      (c) => anyAddFlow(c, Counter, { retry: {} }),
    ],
    [
      'INVALID_OPTION',
      /unknown option "defaults.key"/,
      (c) => addPulseBus(c, { defaults: { key: String } as any }),
    ],
    [
      'INVALID_OPTION',
      /"workers.maxThreads"/,
      (c) => addPulseBus(c, { workers: { maxThreads: 0 } }),
    ],
    [
      'INVALID_OPTION',
      /"key" takes .* not async/,
      (c) => anyAddFlow(c, Counter, { key: async () => 1 }),
    ],
    [
      'INVALID_OPTION',
      /"retry.when" takes .* not async/,
      (c) => anyAddFlow(c, Counter, { retry: { attempts: 2, when: async () => false } }),
    ],
    ['INVALID_OPTION', /"batch" is for a BatchFlow/, (c) => anyAddFlow(c, Counter, { batch: {} })],
    ['INVALID_OPTION', /takes no "key"/, (c) => anyAddFlow(c, Batches, { key: String })],
    ['INVALID_OPTION', /needs a "name"/, (c) => anyAddFlow(c, Counter, { durable: true })],
    [
      'INVALID_OPTION',
      /the bus's own queues/,
      (c) => anyAddFlow(c, Counter, { durable: true, name: '@pulsebus/mine' }),
    ],
    [
      'INVALID_OPTION',
      /the bus's own queues/,
      (c) =>
        anyAddFlow(c, Counter, {
          durable: true,
          name: 'mine',
          formerNames: ['@pulsebus/audit/AuditFlow'],
        }),
    ],
    [
      'INVALID_OPTION',
      /"transport" takes .* but got another object\.$/,
      (c) => addPulseBus(c, { transport: { connection: 'redis://:pw@127.0.0.1' } as any }),
    ],
    ['INVALID_OPTION', /already has a bus/, (c) => [addPulseBus(c), addPulseBus(c)]],
    ['INVALID_OPTION', /an Inversify container/, () => addPulseBus({} as any)],
  ])('%s at registration: %s', (code, message, register) => {
    expect(() => register(new Container())).toThrow(errorWith(code, message));
  });

  test('at start: a missing dependency, a missing or async method, a missing transport', async () => {
    @injectable()
    class Needy extends Counter {
      constructor(@inject('Mailer') readonly mailer: unknown) {
        super();
      }
    }
    const start = (...flows: any[]) => failureOf(makeBus(flows).nexus.start());
    expect(await start(Needy)).toEqual(errorWith('FLOW_BUILD_FAILED', /Flow Needy[^]*Mailer/));
    class Undecided extends Counter {
      override canHandle = (async () => false) as any;
    }
    expect(await start(Undecided)).toEqual(errorWith('INVALID_FLOW', /async canHandle/));
    expect(await start(Flow.of(Ping))).toEqual(errorWith('INVALID_FLOW', /no handle method/));
    expect(await start(flowOf(Ping, () => {}, { durable: true, name: 'd' }))).toEqual(
      errorWith('INVALID_OPTION', /no "transport"/),
    );
  });

  test.each([{ name: 'a' }, { worker: 'a.js' }, { durable: true }])(
    'defaults refuses %j',
    (defaults: any) => {
      expect(() => addPulseBus(new Container(), { defaults })).toThrow(
        errorWith('INVALID_OPTION', /unknown option "defaults\./),
      );
    },
  );

  test('a flow added after start', async () => {
    const { container } = await startBus([]);
    expect(() => addFlow(container, Counter)).toThrow(
      errorWith('INVALID_FLOW', /after the bus had started/),
    );
  });
});
