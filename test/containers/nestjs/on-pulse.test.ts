import { Controller, Inject, Injectable, Scope, type Provider } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { OnPulse } from 'pulsebus';
import { Ping, Pong } from '../../support/bus';
import { moduleOf, Recorder, seen, start, withBus } from './support';

@Injectable()
class Service {
  @OnPulse(Ping)
  onPing() {
    seen.push(this);
  }

  @OnPulse(Pong)
  onPong() {}
}

test.each<[string, unknown, Provider[]]>([
  ['a class', Service, [Service]],
  ['useClass', 'it', [{ provide: 'it', useClass: Service }]],
  ['a factory', 'it', [{ provide: 'it', useFactory: async () => new Service() }]],
  ['a value', 'it', [{ provide: 'it', useValue: new Service() }]],
  ['an alias', Service, [Service, { provide: 'it', useExisting: Service }]],
  [
    'a factory that passes it on',
    Service,
    [Service, { provide: 'it', inject: [Service], useFactory: (same) => same }],
  ],
])("the methods of %s run once, on the provider's instance", async (_, token, providers) => {
  const { app, conduit, nexus } = await start(
    withBus({ imports: [moduleOf({ providers })] }, { defaults: { scope: 'pulse' } }),
  );
  await conduit.sendAndWait(new Ping());
  expect(seen.map((self) => self === app.get(token as string))).toEqual([true]);
  expect(Object.keys(nexus.stats().flows)).toEqual(['Service.onPing', 'Service.onPong']);
});

test('a service that two modules list is one flow for each method', async () => {
  const imports = [moduleOf({ providers: [Service] })];
  const { conduit } = await start(withBus({ imports, providers: [Service] }));
  await conduit.sendAndWait(new Ping());
  expect(seen).toHaveLength(1);
});

test('controllers are searched too, for methods and for flows', async () => {
  @Controller()
  class WithMethods extends Service {}
  @Controller()
  class AsFlow extends Recorder {}
  const { app, conduit } = await start(withBus({ controllers: [WithMethods, AsFlow] }));
  await conduit.sendAndWait(new Ping(1));
  expect(seen).toHaveLength(2);
  expect(seen).toContain(1);
  expect(seen).toContain(app.get(WithMethods));
});

test.each(['providers', 'controllers'])(
  'one of the %s that is request-scoped is built for each attempt, and disposed of',
  async (list) => {
    @Controller()
    class Scoped {
      constructor(@Inject(REQUEST) readonly request: Ping) {}

      @OnPulse(Ping)
      on() {
        seen.push(this.request.n);
      }

      [Symbol.dispose]() {
        seen.push('disposed');
      }
    }
    const { conduit } = await start(withBus({ [list]: [Scoped] }));
    await conduit.sendAndWait(new Ping(1));
    await conduit.sendAndWait(new Ping(2));
    expect(seen).toEqual([1, 'disposed', 2, 'disposed']);
  },
);

test('a scoped factory under any token is found', async () => {
  const providers = [{ provide: 'it', scope: Scope.REQUEST, useFactory: () => new Service() }];
  const { conduit } = await start(withBus({ providers }));
  await conduit.sendAndWait(new Ping());
  await conduit.sendAndWait(new Ping());
  expect(new Set(seen).size).toBe(2);
});

test("scope 'pulse' gives one method new instances, with transient dependencies of their own", async () => {
  @Injectable({ scope: Scope.TRANSIENT })
  class Buffer {
    readonly lines: number[] = [];
  }
  @Injectable()
  class Mixed {
    constructor(readonly buffer: Buffer) {}

    @OnPulse(Ping, { scope: 'pulse' })
    fresh({ n }: Ping) {
      seen.push(this.buffer.lines.push(n));
    }

    @OnPulse(Pong)
    shared({ n }: Pong) {
      seen.push(this.buffer.lines.push(n));
    }
  }
  const { conduit } = await start(withBus({ providers: [Mixed, Buffer] }));
  for (const pulse of [new Ping(), new Ping(), new Pong(), new Pong()])
    await conduit.sendAndWait(pulse);
  expect(seen).toEqual([1, 1, 1, 2]);
});

test('a mock gets the pulses of the methods that it has, and a spy is called', async () => {
  const onPing = jest.fn();
  const { conduit, nexus } = await start(
    withBus({ providers: [Service] })
      .overrideProvider(Service)
      .useValue({ onPing }),
  );
  await conduit.sendAndWait(new Ping(1));
  expect(onPing.mock.calls).toEqual([[new Ping(1), expect.anything()]]);
  expect(Object.keys(nexus.stats().flows)).toEqual(['Service.onPing']);

  const real = await start(withBus({ providers: [Service] }));
  const spy = jest.spyOn(real.app.get(Service), 'onPong');
  await real.conduit.sendAndWait(new Pong());
  expect(spy).toHaveBeenCalledTimes(1);
});
