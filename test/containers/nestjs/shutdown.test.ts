import { once } from 'node:events';
import { Agent, get, type IncomingMessage, type Server } from 'node:http';
import { connect } from 'node:net';
import { Controller, Get, Global, Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { BatchFlow, Conduit, Flow, flow, HostedService } from 'pulsebus';
import { closeGracefully, closeOnSignal } from 'pulsebus/nestjs';
import { gate, range, settle, stateOf } from '../../support/async';
import { failureOf, Ping } from '../../support/bus';
import { startScript } from '../../support/process';
import { compile, listen, loggedText, Recorder, seen, start, withBus } from './support';

class Slow extends Recorder {
  override async handle(ping: Ping) {
    await settle();
    super.handle(ping);
  }
}

class Hanging extends Flow.of(Ping) {
  handle() {
    return new Promise(() => {});
  }
}

class Database {
  onModuleDestroy() {
    seen.push('database closed');
  }
}

/** A route that sends a pulse once the test lets it. */
function heldRoute() {
  const [entered, release] = [gate(), gate()];
  @Controller()
  class Orders {
    constructor(readonly conduit: Conduit) {}

    @Get()
    async place() {
      entered.open();
      await release.opened;
      await this.conduit.send(new Ping(1));
      return 'placed';
    }
  }
  return { controllers: [Orders], entered: entered.opened, release: release.open };
}

async function request(url: string, agent: Agent | false = false) {
  const [response] = (await once(get(url, { agent }), 'response')) as [IncomingMessage];
  await once(response.resume(), 'end');
  return response;
}

describe('app.close', () => {
  test('drains before any onModuleDestroy, even of the root module', async () => {
    const { app, conduit } = await start(withBus({ providers: [Database, Slow] }));
    await conduit.sendAll(range(3).map((n) => new Ping(n)));
    await app.close();
    expect(seen).toEqual([0, 1, 2, 'database closed']);
  });

  test('cuts a short batch before any onModuleDestroy', async () => {
    @flow({ batch: { maxWaitMs: 600_000 } })
    class Insert extends BatchFlow.of(Ping) {
      handleBatch(pings: Ping[]) {
        seen.push(pings.length);
      }
    }
    const { app, conduit } = await start(withBus({ providers: [Database, Insert] }));
    await conduit.sendAll([new Ping(), new Ping()]);
    await settle();
    await app.close();
    expect(seen).toEqual([2, 'database closed']);
  });

  test('delivers what each hook sends before the next phase', async () => {
    @Injectable()
    class Hooks {
      constructor(readonly conduit: Conduit) {}
      onModuleDestroy = () => this.#send('destroy', 1);
      beforeApplicationShutdown = () => this.#send('before', 2);
      onApplicationShutdown = () => this.#send('shutdown', 3);

      #send(phase: string, n: number) {
        seen.push(phase);
        return this.conduit.send(new Ping(n));
      }
    }
    const { app, conduit } = await compile(withBus({ providers: [Hooks, Slow] }));
    await app.init();
    await app.close();
    expect(seen).toEqual(['destroy', 1, 'before', 2, 'shutdown', 3]);
    await expect(conduit.send(new Ping())).rejects.toMatchObject({ code: 'BUS_CLOSED' });
  });

  test('lets a request in flight send, and drains that before any onApplicationShutdown', async () => {
    const { controllers, entered, release } = heldRoute();
    @Global()
    @Module({})
    class Orm {
      beforeApplicationShutdown = () => void settle().then(() => release());
      onApplicationShutdown = () => seen.push('pool closed');
    }
    const { app, url } = await listen(withBus({ imports: [Orm], controllers, providers: [Slow] }));
    const answer = request(url);
    await entered;
    await app.close();
    expect((await answer).statusCode).toBe(200);
    expect(seen).toEqual([1, 'pool closed']);
  });

  test('drains again at the end though traffic outlasted the first drain', async () => {
    const busy = gate();
    class Busy extends Recorder {
      override async handle(ping: Ping) {
        await busy.opened;
        await settle();
        super.handle(ping);
      }
    }
    const hooks = {
      beforeApplicationShutdown: () => busy.open(),
      onApplicationShutdown: () => seen.push('pool closed'),
    };
    const providers = [Busy, { provide: 'pool', useValue: hooks }];
    const { app, conduit } = await start(withBus({ providers }));
    await conduit.send(new Ping(1));
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
    const closed = app.close();
    await jest.advanceTimersByTimeAsync(10_000);
    await closed;
    expect(seen).toEqual([1, 'pool closed']);
  });

  test('does not wait for a paused flow', async () => {
    const { app, conduit, nexus } = await start(
      withBus({ providers: [Recorder] }, { stopTimeoutMs: Infinity }),
    );
    nexus.pause(Recorder);
    await conduit.send(new Ping());
    await app.close();
    expect((await nexus.stop()).undelivered).toHaveLength(1);
  });

  test('gives a service that hangs one timeout, and a flow that hangs two', async () => {
    class Stubborn extends HostedService {
      start() {}
      stop = () => new Promise(() => {});
    }
    const { app, conduit, nexus } = await start(withBus({ providers: [Hanging, Stubborn] }));
    await conduit.send(new Ping());
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
    const closed = app.close();
    await jest.advanceTimersByTimeAsync(29_999);
    expect(await stateOf(closed)).toBe('pending');
    await jest.advanceTimersByTimeAsync(1);
    await closed;
    expect(loggedText()).toContain('did not stop before the deadline {"service":"Stubborn"}');
    expect(await nexus.deadLetters.list()).toMatchObject([{ flow: 'Hanging', reason: 'shutdown' }]);
  });
});

describe('closeGracefully', () => {
  test('answers and drains a keep-alive request before any onModuleDestroy', async () => {
    const { controllers, entered, release } = heldRoute();
    const { app, url } = await listen(
      withBus({ controllers, providers: [Database, Slow] }, { stopTimeoutMs: Infinity }),
    );
    const agent = new Agent({ keepAlive: true });
    const answer = request(url, agent);
    await entered;
    const idle = await request(`${url}/missing`, agent);
    expect(idle.headers.connection).toBe('keep-alive');
    const accepted = once(app.getHttpServer() as Server, 'connection');
    const silent = connect(Number(new URL(url).port), '127.0.0.1').resume();
    await accepted;

    const closed = Promise.all([closeGracefully(app), closeGracefully(app), once(silent, 'close')]);
    expect(await failureOf(request(url))).toMatchObject({ code: 'ECONNREFUSED' });
    release();
    expect(await answer).toMatchObject({ statusCode: 200, headers: { connection: 'close' } });
    await closed;
    expect(seen).toEqual([1, 'database closed']);
  });

  test('does not wait for an upgraded connection before it drains', async () => {
    const destroyed = gate();
    const gateway = { provide: 'gateway', useValue: { onModuleDestroy: destroyed.open } };
    const { app, url } = await listen(
      withBus({ providers: [gateway] }, { stopTimeoutMs: Infinity }),
    );
    const upgraded = once(app.getHttpServer() as Server, 'upgrade');
    const hungUp = once(get(url, { headers: { connection: 'upgrade', upgrade: 'x' } }), 'error');
    const [, socket] = await upgraded;
    const closed = closeGracefully(app);
    await destroyed.opened;
    expect(socket.destroyed).toBe(false);
    socket.destroy();
    await Promise.all([closed, hungUp]);
  });

  test.each([{ timeoutMs: 0 }, { signal: AbortSignal.abort() }])(
    'cuts requests and flows off at %p',
    async (options) => {
      const { controllers, entered } = heldRoute();
      const { app, url, conduit, nexus } = await listen(
        withBus({ controllers, providers: [Hanging] }, { stopTimeoutMs: Infinity }),
      );
      const failure = failureOf(request(url));
      await Promise.all([entered, conduit.send(new Ping())]);
      await closeGracefully(app, options);
      expect(await failure).toMatchObject({ code: 'ECONNRESET' });
      expect(loggedText()).toContain('Requests were cut off at the deadline {"requests":1}');
      expect(await nexus.deadLetters.list()).toMatchObject([{ reason: 'shutdown' }]);
    },
  );

  test('stops the bus though a hook throws', async () => {
    const onModuleDestroy = jest.fn().mockRejectedValueOnce(new Error('stuck'));
    const providers = [{ provide: 'bad', useValue: { onModuleDestroy } }];
    const { app, conduit } = await start(withBus({ providers }));
    await expect(closeGracefully(app)).rejects.toThrow('stuck');
    expect(conduit.trySend(new Ping())).toBe(false);
  });

  test('refuses what it cannot close', async () => {
    const { app } = await start(withBus({}));
    const bare = await Test.createTestingModule({}).compile();
    await expect(closeGracefully({} as never)).rejects.toThrow('takes a Nest application');
    await expect(closeGracefully(bare)).rejects.toThrow('the app has no bus');
    await expect(closeGracefully(app, { timeoutMs: -1 })).rejects.toThrow('"timeoutMs" takes');
  });
});

describe('signals', () => {
  const run = (mode: string) => startScript('test/containers/nestjs/fixtures/signalled.ts', [mode]);

  test.each([
    ['closeOnSignal', { code: 0 }],
    ['enableShutdownHooks', { signal: 'SIGTERM' }],
  ])('%s drains on SIGTERM', async (mode, end) => {
    const { child, printed, ended } = run(mode);
    await printed(/ready/);
    child.kill('SIGTERM');
    expect(await ended).toMatchObject({ ...end, stdout: 'ready\nstopping\nhandled\ndestroyed\n' });
  });

  test('a second signal cuts the drain short', async () => {
    const { child, printed, ended } = run('hang');
    await printed(/ready/);
    child.kill('SIGINT');
    await printed(/stopping/);
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ code: 0, stdout: 'ready\nstopping\ndestroyed\n' });
  });

  test('a service that fails closes the app, and the process fails', async () => {
    const { code, stdout, stderr } = await run('fail').ended;
    expect([code, stdout]).toEqual([1, 'ready\nstopping\nhandled\ndestroyed\n']);
    expect(stderr).toContain('feed is gone');
  });

  test('closeOnSignal ends when the app is closed otherwise, and closes nothing twice', async () => {
    const listeners = process.listenerCount('SIGTERM');
    const { app } = await start(withBus({ providers: [Database] }));
    await Promise.all([closeOnSignal(app), app.close()]);
    expect(seen).toEqual(['database closed']);
    expect(process.listenerCount('SIGTERM')).toBe(listeners);
  });
});
