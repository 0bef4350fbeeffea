import { runInThisContext } from 'node:vm';
import { Container, inject, injectable } from 'inversify';
import { addFlowsOf, addPulseBus, Conduit, Nexus, OnPulse, Query } from 'pulsebus';
import type { BusOptions, FlowContext } from 'pulsebus';
import { ModuleKind, ScriptTarget, transpileModule } from 'typescript';
import { gate, settle } from '../../support/async';
import { failureOf, memoryLogger, Ping, Pong } from '../../support/bus';

const seen: unknown[] = [];
const open: Nexus[] = [];
afterEach(async () => {
  for (const nexus of open.splice(0)) await nexus.stop();
  seen.length = 0;
});

async function startWith(
  services: (new (...args: never[]) => object)[],
  container = new Container(),
  options: BusOptions = {},
) {
  for (const service of services) addFlowsOf(container, service);
  addPulseBus(container, { logger: memoryLogger().logger, ...options });
  const nexus = container.get(Nexus);
  open.push(nexus);
  await nexus.start();
  const names = Object.keys(nexus.stats().flows);
  return { container, nexus, names, conduit: container.get(Conduit) };
}

test("each method is a flow of its own, on the service's one instance", async () => {
  const slow = gate();
  @injectable()
  class Notifications {
    constructor(@inject(Conduit) readonly conduit: Conduit) {}

    @OnPulse(Ping)
    async held() {
      await slow.opened;
    }

    @OnPulse([Ping, Pong], { retry: { attempts: 2, delayMs: 0 } })
    flaky({ n }: Ping | Pong, { attempt }: FlowContext) {
      if (attempt === 1) throw new Error('Once');
      seen.push([this, n]);
    }
  }
  const { container, conduit, nexus } = await startWith([Notifications, Notifications], undefined, {
    defaults: { scope: 'pulse' },
  });
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await conduit.sendAndWait(new Pong(3));
  expect(nexus.stats().flows).toMatchObject({
    'Notifications.held': { running: 1, queued: 1 },
    'Notifications.flaky': { retried: 3 },
  });
  slow.open();
  await nexus.idle();
  const service = container.get(Notifications);
  expect((seen as any[]).map(([self, n]) => self === service && n)).toEqual([1, 2, 3]);
});

test('a method answers a query, and takes a batch', async () => {
  class Double extends Query<number> {
    n = 21;
  }
  class Service {
    @OnPulse(Double)
    double({ n }: Double) {
      return n * 2;
    }

    @OnPulse(Ping, { batch: { size: 2, maxWaitMs: 60_000 }, name: 'saver' })
    save(pings: Ping[]) {
      seen.push(pings.map(({ n }) => n));
    }
  }
  const { conduit, nexus, names } = await startWith([Service]);
  expect(await conduit.ask(new Double())).toBe(42);
  nexus.pause('saver');
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await settle();
  expect(seen).toEqual([]);
  nexus.resume('saver');
  await nexus.idle();
  expect([names, seen]).toEqual([['Service.double', 'saver'], [[1, 2]]]);
});

describe.each([
  ['legacy', true],
  ['standard', false],
])('as a %s decorator', (_, experimentalDecorators) => {
  function compile(source: string) {
    const compilerOptions = {
      experimentalDecorators,
      target: ScriptTarget.ES2022,
      module: ModuleKind.CommonJS,
    };
    const { outputText } = transpileModule(source, { compilerOptions });
    const wrap = (tag: string) => (target: any, _: unknown, descriptor?: PropertyDescriptor) => {
      const inner = descriptor?.value ?? target;
      function value(this: unknown, ...args: unknown[]) {
        seen.push(tag);
        return inner.apply(this, args);
      }
      return descriptor ? { ...descriptor, value } : value;
    };
    const scope = { OnPulse, Symbol, Ping, Pong, seen, wrap, exports: {} as any };
    runInThisContext(`(${Object.keys(scope).join()}) => { ${outputText} }`)(
      ...Object.values(scope),
    );
    return scope.exports;
  }

  test('it works between other decorators, and twice on one method', async () => {
    const { Service } = compile(`export class Service {
      @wrap('above') @OnPulse(Ping) @OnPulse(Pong) @wrap('below') on({ n }) { seen.push(n); }
    }`);
    const { conduit, names } = await startWith([Service]);
    await conduit.sendAndWait(new Ping(1));
    await conduit.sendAndWait(new Pong(2));
    expect([names, seen]).toEqual([['Service.on'], ['above', 'below', 1, 'above', 'below', 2]]);
  });

  test('it is inherited, and a subclass changes nothing for its base', async () => {
    const { Base, Child, Plain } = compile(`
      export class Base {
        @OnPulse(Ping) kept() { seen.push(this.constructor.name + ' kept'); }
        @OnPulse(Ping) moved() { seen.push(this.constructor.name + ' moved'); }
      }
      export class Child extends Base {
        kept() { seen.push('overridden'); }
        @OnPulse(Pong) moved() { seen.push('pong'); }
      }
      export class Plain extends Base {}`);
    const { conduit, names } = await startWith([Base, Child, Plain]);
    await conduit.sendAndWait(new Ping());
    expect(seen.sort()).toEqual([
      'Base kept',
      'Base moved',
      'Plain kept',
      'Plain moved',
      'overridden',
    ]);
    await conduit.sendAndWait(new Pong());
    expect([seen.at(-1), names[3]]).toEqual(['pong', 'Child.moved']);
  });

  test.each([
    'class A { @OnPulse(Ping) static on() {} }',
    'class A { @OnPulse(Ping) on = () => {} }',
    '@OnPulse(Ping) class A {}',
  ])('it refuses %s', (source) => {
    expect(() => compile(source)).toThrow('goes on an instance method');
  });
});

describe('scopes', () => {
  function counted(scope?: 'pulse') {
    let built = 0;
    class Counted {
      readonly id = ++built;

      @OnPulse(Ping, { scope })
      on() {
        seen.push(this.id);
      }

      [Symbol.dispose]() {
        seen.push(-this.id);
      }
    }
    return Counted;
  }

  async function twice(service: ReturnType<typeof counted>, container?: Container) {
    const { conduit } = await startWith([service], container);
    await conduit.sendAndWait(new Ping());
    await conduit.sendAndWait(new Ping());
    return seen;
  }

  test("scope 'pulse' builds the service for each attempt, and disposes of it", async () => {
    expect(await twice(counted('pulse'))).toEqual([1, -1, 2, -2]);
  });

  test('so does a transient binding', async () => {
    const [Counted, container] = [counted(), new Container()];
    container.bind(Counted).toSelf().inTransientScope();
    expect(await twice(Counted, container)).toEqual([-1, -2, 3, -3, 4, -4]);
  });

  test("a singleton binding is never disposed of, and refuses scope 'pulse'", async () => {
    const [Counted, Scoped] = [counted(), counted('pulse')];
    const [first, second] = [new Container(), new Container()];
    first.bind(Counted).toConstantValue(new Counted());
    second.bind(Scoped).toSelf().inSingletonScope();
    expect(await twice(Counted, first)).toEqual([1, 1]);
    await expect(twice(Scoped, second)).rejects.toThrow('Counted is bound as a singleton');
  });

  test.each([undefined, 'pulse'] as const)(
    'a missing dependency fails the start, with scope %s',
    async (scope) => {
      @injectable()
      class Needy {
        constructor(@inject('absent') readonly absent: unknown) {}

        @OnPulse(Ping, { scope })
        on() {}
      }
      expect(await failureOf(startWith([Needy]))).toMatchObject({
        code: 'FLOW_BUILD_FAILED',
        message: expect.stringMatching(/Needy\.on.*absent/s),
      });
    },
  );
});

test.each<[RegExp, () => unknown]>([
  [/circular import/, () => OnPulse(undefined as never)],
  [/takes a class that extends Pulse/, () => OnPulse('order.placed' as never)],
  [/takes a class that extends Pulse/, () => OnPulse([])],
  [/takes no "worker"/, () => OnPulse(Ping, { worker: __filename } as never)],
  [/"concurrency" takes/, () => OnPulse(Ping, { concurrency: 0 })],
  [/"batch" does not go with "key"/, () => OnPulse(Ping, { batch: {}, key: 'n' })],
  [/a class with an @OnPulse method/, () => addFlowsOf(new Container(), Ping)],
  [/a class with an @OnPulse method/, () => addFlowsOf(new Container(), {} as never)],
])('bad input is refused: %s', (message, call) => expect(call).toThrow(message));

test('a service that is added after the start is refused, each time', async () => {
  class Late {
    @OnPulse(Ping)
    on() {}
  }
  const { container } = await startWith([]);
  expect(() => addFlowsOf(container, Late)).toThrow('after the bus had started');
  expect(() => addFlowsOf(container, Late)).toThrow('after the bus had started');
});
