import { Injectable, Scope, type ModuleMetadata } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Conduit, HostedService, OnPulse } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { gate, settle } from '../../support/async';
import { Ping } from '../../support/bus';
import { moduleOf, Recorder, seen, start, withBus } from './support';

class Listener {
  @OnPulse(Ping)
  on() {
    seen.push('method');
  }
}

async function startLazy(metadata: ModuleMetadata = {}) {
  const made = await start(withBus(metadata));
  const load = (module: unknown) => made.app.get(LazyModuleLoader).load(() => module as never);
  return { ...made, load, names: () => Object.keys(made.nexus.stats().flows) };
}

test("a lazy module's flows, and those of its imports, run once its load resolves", async () => {
  const { conduit, load, names } = await startLazy();
  const lazy = moduleOf({
    imports: [
      moduleOf({ providers: [Listener] }),
      PulseBusModule.forFeature(Recorder, { name: 'late' }),
    ],
    providers: [Recorder],
  });
  await load(lazy);
  await load(lazy);
  await conduit.sendAndWait(new Ping(1));
  expect([names(), seen]).toEqual([
    ['late', 'Listener.on'],
    [1, 'method'],
  ]);
});

test('a request-scoped flow of a lazy module can be used as its hosted service starts', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Scoped extends Recorder {
    constructor(readonly listener: Listener) {
      super();
    }
  }
  @Injectable()
  class Warmer extends HostedService {
    constructor(readonly conduit: Conduit) {
      super();
    }
    start = () => this.conduit.sendAndWait(new Ping(1));
    stop() {}
  }
  const { load } = await startLazy();
  await load(moduleOf({ providers: [Scoped, Listener, Warmer] }));
  expect(seen.sort()).toEqual([1, 'method']);
});

test('a class stays one flow, whichever modules list it and whenever they load', async () => {
  const eager = moduleOf({ providers: [Recorder] });
  const { load, names } = await startLazy({ imports: [eager] });
  const lazy = () => moduleOf({ imports: [eager], providers: [Recorder, Listener] });
  await Promise.all([load(lazy()), load(lazy())]);
  expect(names()).toEqual(['Recorder', 'Listener.on']);
});

test('a module that is still being built is left to its own load', async () => {
  const { conduit, load, names } = await startLazy();
  const built = gate();
  const useFactory = () => built.opened.then(() => new Recorder());
  const slow = load(moduleOf({ providers: [{ provide: 'slow', useFactory }] }));
  await settle();
  await load(moduleOf({ providers: [Listener] }));
  expect(names()).toEqual(['Listener.on']);
  built.open();
  await slow;
  await conduit.sendAndWait(new Ping(1));
  expect(seen).toEqual(['method', 1]);
});

test.each(['onModuleInit', 'onApplicationBootstrap'])(
  'a module that %s loads has its flows and services started once',
  async (hook) => {
    class Poller extends HostedService {
      start = () => void seen.push('start');
      stop = () => void seen.push('stop');
    }
    @Injectable()
    class Loader {
      constructor(readonly loader: LazyModuleLoader) {}

      [hook]() {
        return this.loader.load(() => moduleOf({ providers: [Recorder, Poller] }));
      }
    }
    const { app, conduit } = await startLazy({ providers: [Loader] });
    await conduit.sendAndWait(new Ping(1));
    await app.close();
    expect(seen).toEqual(['start', 1, 'stop']);
  },
);

test('a hosted service that is loaded later starts then, and stops first', async () => {
  const serviceOf = (name: string) =>
    class extends HostedService {
      start = () => void seen.push(`start ${name}`);
      stop = () => void seen.push(`stop ${name}`);
    };
  const [Eager, Late] = [serviceOf('eager'), serviceOf('late')];
  const { app, load } = await startLazy({ providers: [Eager] });
  await load(moduleOf({ providers: [Eager, Late] }));
  await app.close();
  expect(seen).toEqual(['start eager', 'start late', 'stop late', 'stop eager']);
});

test('a flow that cannot be added fails its own load, and no later one', async () => {
  class Durable {
    @OnPulse(Ping, { durable: true, name: 'durable' })
    on() {}
  }
  const { load, names } = await startLazy();
  const durable = moduleOf({ providers: [Durable] });
  await expect(load(durable)).rejects.toThrow('after the start');
  await expect(load(durable)).rejects.toThrow('after the start');
  await expect(load(moduleOf({ imports: [PulseBusModule.forFeature(Recorder)] }))).rejects.toThrow(
    'add Recorder to the providers',
  );
  await load(moduleOf({ providers: [Listener] }));
  expect(names()).toEqual(['Listener.on']);
});
