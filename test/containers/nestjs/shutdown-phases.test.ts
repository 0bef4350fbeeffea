import { once } from 'node:events';
import { get, request, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { Controller, Get, Injectable, Post, Res, Sse } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import type { Response } from 'express';
import { Conduit, HostedService, Nexus, OnPulse } from 'pulsebus';
import { closeGracefully } from 'pulsebus/nestjs';
import { finalize, from, interval, map, startWith } from 'rxjs';
import { gate, range } from '../../support/async';
import { failureOf, Ping, Pong } from '../../support/bus';
import { listen, logs, seen, start, withBus } from './support';

const never = () => new Promise<void>(() => {});
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const fakeTimers = () =>
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });

class Batcher {
  @OnPulse(Ping, { batch: { maxWaitMs: 600_000 } })
  async save(pings: Ping[]) {
    await sleep(1);
    seen.push(pings.length);
  }
}

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('event streams on %s', (_, adapter) => {
  @Controller()
  class Feed {
    constructor(readonly nexus: Nexus) {}

    @Sse('idle')
    idle() {
      return from(this.nexus.subscribe(Pong)).pipe(
        startWith('hello'),
        map((data) => ({ data })),
        finalize(() => seen.push('unsubscribed')),
      );
    }

    @Sse('busy')
    busy() {
      return interval(1).pipe(map((n) => ({ data: { n } })));
    }
  }

  test.each([
    ['closeGracefully', closeGracefully],
    ['app.close', (app: { close(): Promise<void> }) => app.close()],
  ])('%s ends them cleanly, with no deadline, and drains', async (_, close) => {
    const { app, url, conduit } = await listen(
      withBus({ controllers: [Feed], providers: [Batcher] }, { stopTimeoutMs: Infinity }),
      adapter(),
    );
    const open = async (path: string) => (await once(get(url + path), 'response'))[0];
    const bodies = (await Promise.all(['/idle', '/busy'].map(open))).map(text);
    await conduit.sendAll([new Ping(), new Ping()]);
    await close(app);
    expect((await Promise.all(bodies))[0]).toContain('data: hello');
    expect(seen.sort()).toEqual([2, 'unsubscribed']);
    expect(logs).toEqual([]);
  });
});

test('a stream that begins during the close is ended, and the streamed answer to a POST is awaited', async () => {
  const [entered, begin, finish] = [gate(), gate(), gate()];
  @Controller()
  class Streams {
    @Get()
    async late(@Res() response: Response) {
      entered.open();
      await begin.opened;
      response.type('text/event-stream').write('late');
    }

    @Post()
    async answer(@Res() response: Response) {
      response.type('text/event-stream').write('first ');
      await finish.opened;
      response.end('last');
    }
  }
  const { app, url } = await listen(
    withBus({ controllers: [Streams] }, { stopTimeoutMs: Infinity }),
  );
  const [answer] = await once(request(url, { method: 'POST' }).end(), 'response');
  const late = once(get(url), 'response') as Promise<[IncomingMessage]>;
  await entered.opened;
  const closed = closeGracefully(app);
  begin.open();
  expect(await text((await late)[0])).toBe('late');
  finish.open();
  expect(await text(answer)).toBe('first last');
  await closed;
});

test('a request, a service and a flow that hang each leave time for what comes after', async () => {
  const entered = gate();
  @Controller()
  class Hanging {
    constructor(readonly conduit: Conduit) {}

    @Get()
    route() {
      entered.open();
      return never();
    }

    @OnPulse(Pong)
    flow() {
      return never();
    }

    onModuleDestroy = () => this.#send(2);
    onApplicationShutdown = () => this.#send(3);
    #send = (count: number) => range(count).forEach(() => this.conduit.trySend(new Ping()));
  }
  class Stubborn extends HostedService {
    start() {}
    stop = never;
  }
  const { app, url, conduit, nexus } = await listen(
    withBus({ controllers: [Hanging], providers: [Stubborn, Batcher] }),
  );
  const cutOff = failureOf(once(get(url), 'response'));
  await Promise.all([entered.opened, conduit.sendAll([new Ping(), new Pong()])]);
  fakeTimers();
  let isClosed = false;
  const closed = closeGracefully(app, { timeoutMs: 30_000 }).finally(() => (isClosed = true));
  await jest.advanceTimersByTimeAsync(20_000);
  await cutOff;
  while (!isClosed) await jest.advanceTimersByTimeAsync(5);
  await closed;
  expect(await cutOff).toMatchObject({ code: 'ECONNRESET' });
  expect(seen).toEqual([1, 2, 3]);
  expect(await nexus.deadLetters.list()).toMatchObject([{ flow: 'Hanging.flow' }]);
});

test("with no overall deadline, a flow that hangs does not cost the last hooks' pulses", async () => {
  @Injectable()
  class Hanging {
    constructor(readonly conduit: Conduit) {}

    @OnPulse(Pong)
    flow() {
      return never();
    }

    onApplicationShutdown = () => this.conduit.trySend(new Ping());
  }
  const { app, conduit } = await start(withBus({ providers: [Hanging, Batcher] }));
  await conduit.send(new Pong());
  fakeTimers();
  const closed = app.close();
  await jest.advanceTimersByTimeAsync(21_000);
  await closed;
  expect(seen).toEqual([1]);
});

test('an @Interval that keeps a flow busy does not hold up the close', async () => {
  @Injectable()
  class Clock {
    constructor(readonly conduit: Conduit) {}

    @Interval(50)
    tick() {
      return this.conduit.send(new Pong());
    }

    @OnPulse(Pong, { concurrency: 8 })
    poll() {
      return sleep(200);
    }
  }
  fakeTimers();
  const { app, nexus } = await start(
    withBus({ imports: [ScheduleModule.forRoot()], providers: [Clock] }),
  );
  await jest.advanceTimersByTimeAsync(300);
  const closed = closeGracefully(app);
  await jest.advanceTimersByTimeAsync(1000);
  await closed;
  const { sent, flows } = nexus.stats();
  expect(sent).toBeGreaterThan(6);
  expect(flows['Clock.poll']).toMatchObject({ handled: sent, deadLettered: 0 });
});

test('schedules stop when the close begins, while requests are still awaited', async () => {
  const [entered, release] = [gate(), gate()];
  @Controller()
  class Slow {
    @Get()
    route() {
      entered.open();
      return release.opened;
    }

    @OnPulse(Pong)
    on() {}
  }
  const schedules = [{ name: 'poll', everyMs: 1, pulse: () => new Pong() }];
  const { app, url, nexus } = await listen(withBus({ controllers: [Slow] }, { schedules }));
  const answer = fetch(url);
  await Promise.all([entered.opened, nexus.waitFor(Pong)]);
  const closed = closeGracefully(app);
  const { sent } = nexus.stats();
  await sleep(10);
  release.open();
  await Promise.all([answer, closed]);
  expect(nexus.stats().sent).toBe(sent);
});
