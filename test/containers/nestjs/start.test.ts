import { Global, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { BackgroundService, Conduit, HostedService } from 'pulsebus';
import { closeGracefully, PulseBusModule } from 'pulsebus/nestjs';
import { settle } from '../../support/async';
import { Ping } from '../../support/bus';
import { compile, loggedText, logger, moduleOf, Recorder, seen, start, withBus } from './support';

function serviceOf(name: string, start = () => {}) {
  @Injectable()
  class Service extends HostedService {
    constructor(readonly conduit: Conduit) {
      super();
    }

    async start() {
      start();
      await this.conduit.sendAndWait(new Ping(`start ${name}` as never));
    }

    stop() {
      return this.conduit.send(new Ping(`stop ${name}` as never));
    }
  }
  return Service;
}

test('flows run after every onModuleInit, and before any onApplicationBootstrap', async () => {
  @Injectable()
  class Early {
    constructor(readonly conduit: Conduit) {}

    onModuleInit() {
      return this.conduit.send(new Ping(1));
    }

    async onApplicationBootstrap() {
      await this.conduit.sendAndWait(new Ping(2));
      seen.push('bootstrapped');
    }
  }
  @Global()
  @Module({ providers: [Early] })
  class First {}
  @Module({ imports: [First, PulseBusModule.forRoot()], providers: [Recorder] })
  class Root {
    async onModuleInit() {
      await settle();
      seen.push('connected');
    }
  }
  const app = await NestFactory.createApplicationContext(Root, { logger });
  await closeGracefully(app);
  expect(seen).toEqual(['connected', 1, 2, 'bootstrapped']);
});

test('services start once, imports first, and stop in reverse while the bus runs', async () => {
  const [A, B, C] = [serviceOf('a'), serviceOf('b'), serviceOf('c')];
  const { app } = await start(
    withBus({
      imports: [moduleOf({ providers: [A, { provide: 'alias', useExisting: A }] })],
      providers: [Recorder, A, B, { provide: 'c', inject: [Conduit], useFactory: (c) => new C(c) }],
    }),
  );
  await app.close();
  expect(seen).toEqual(['start a', 'start b', 'start c', 'stop c', 'stop b', 'stop a']);
});

test('a service that cannot start stops the others and the bus', async () => {
  const failing = serviceOf('b', () => {
    throw new Error('no port');
  });
  const { app, conduit } = await compile(
    withBus({ providers: [Recorder, serviceOf('a'), failing, serviceOf('c')] }),
  );
  await expect(app.init()).rejects.toThrow('no port');
  expect(seen).toEqual(['start a', 'stop a']);
  await expect(conduit.send(new Ping())).rejects.toMatchObject({ code: 'BUS_CLOSED' });
});

test('a scoped service fails the start', async () => {
  const providers = [{ provide: 'poller', useClass: serviceOf('a'), scope: Scope.REQUEST }];
  await expect(start(withBus({ providers }))).rejects.toMatchObject({
    code: 'INVALID_SERVICE',
    message: expect.stringContaining('poller in RootTestModule'),
  });
});

test('a mock replaces a service, and an empty one switches it off', async () => {
  const [A, B] = [serviceOf('a'), serviceOf('b')];
  const mock = { start: () => seen.push('start'), stop: () => seen.push('stop') };
  const { app } = await start(
    withBus({ providers: [Recorder, A, B] })
      .overrideProvider(A)
      .useValue(mock)
      .overrideProvider(B)
      .useValue({}),
  );
  await app.close();
  expect(seen).toEqual(['start', 'stop']);
});

test('a background service that throws is logged, and the bus goes on', async () => {
  class Poller extends BackgroundService {
    protected async execute() {
      throw new Error('feed is gone');
    }
  }
  const { conduit } = await start(withBus({ providers: [Poller, Recorder] }));
  await conduit.sendAndWait(new Ping(1));
  expect(loggedText()).toMatch(/^error\nThe service failed {"service":"Poller".*feed is gone/);
  expect(seen).toEqual([1]);
});

test('closing an app that never started reports what it held', async () => {
  const { app, conduit, nexus } = await compile(withBus({ providers: [Recorder, serviceOf('a')] }));
  await conduit.send(new Ping(1));
  await app.close();
  expect(seen).toEqual([]);
  expect(await nexus.deadLetters.list()).toMatchObject([{ reason: 'shutdown' }]);
  expect(loggedText()).toContain('dead letter');
});

test('start hooks that run twice start nothing twice', async () => {
  const { app } = await start(withBus({ providers: [Recorder, serviceOf('a')] }));
  // A second application on the same modules, as a microservice beside an HTTP app is.
  await app.createNestApplication().init();
  await app.close();
  expect(seen).toEqual(['start a', 'stop a']);
});

test("before the start and after the close, errors and warnings name Nest's calls", async () => {
  const { app, conduit, nexus } = await compile(withBus({ providers: [Recorder] }));
  await expect(conduit.sendAndWait(new Ping())).rejects.toThrow('Await app.init()');
  jest.useFakeTimers();
  await conduit.send(new Ping());
  jest.advanceTimersByTime(10_000);
  jest.useRealTimers();
  expect(loggedText()).toMatch(/warn\nThe bus holds pulses.*Await app\.init\(\)/);
  expect(nexus.health().problems.join()).toContain('Await app.init()');
  await app.close();
  await expect(conduit.send(new Ping())).rejects.toThrow('app.close()');
});
