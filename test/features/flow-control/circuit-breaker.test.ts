import { BatchFlow, Query, Flow, type FlowOptions, type Middleware } from 'pulsebus';
import { flowOf, Ping, startBus } from '../../support/bus';
import { advance, eventsOn, pings, sleep } from './support';

const circuitBreaker = { failures: 3, pauseMs: 60_000 };

async function guarded(options: FlowOptions<Ping> = {}) {
  const service = { isUp: false, calls: 0 };
  const call = async () => {
    service.calls++;
    await sleep(10);
    if (!service.isUp) throw new Error('down');
  };
  const retry = { attempts: 4, delayMs: 0 };
  const flow = flowOf(Ping, call, { name: 'a', concurrency: 3, retry, circuitBreaker, ...options });
  return { service, ...(await startBus([flow])) };
}

test('a backlog outlives an outage, at one trial for each pause', async () => {
  const changes = eventsOn('pulsebus:circuit');
  const { conduit, nexus, service, letters, lines } = await guarded();
  await conduit.sendAll(pings(50));
  await advance(1000);
  const { calls } = service;
  expect(nexus.health()).toMatchObject({
    ok: false,
    problems: [expect.stringContaining('circuit of flow a is open')],
    flows: { a: { circuit: 'open' } },
  });
  await advance(60_000);
  expect(service.calls).toBe(calls + 1);
  service.isUp = true;
  await advance(60_000);
  expect(letters).toEqual([]);
  expect(nexus.stats().flows.a!.handled).toBe(50);
  expect(nexus.health()).toMatchObject({ ok: true, flows: { a: { circuit: 'closed' } } });
  const states = ['open', 'trial', 'open', 'trial', 'closed'];
  expect(changes.map(({ circuit }) => circuit)).toEqual(states);
  expect(lines.flatMap(({ circuit }) => circuit ?? [])).toEqual(states);
});

test('a trial that waits for its own flow gets DEADLOCK, though an older attempt still runs', async () => {
  const handle = async ({ n }: Ping) => {
    if (n === 0) await sleep(500);
    if (n === 1) throw new Error('down');
    if (n === 2) await conduit.sendAndWait(new Ping(3));
  };
  const options = { concurrency: 3, circuitBreaker: { failures: 1, pauseMs: 10 } };
  const { conduit, letters } = await startBus([flowOf(Ping, handle, options)]);
  await conduit.sendAll(pings(2));
  await advance(5);
  await conduit.send(new Ping(2));
  await advance(1000);
  expect(letters).toMatchObject([{ pulse: { n: 1 } }, { error: { code: 'DEADLOCK' } }]);
});

test('a success, or an error that does not count, ends the row', async () => {
  const when = (error: unknown) => error === 1;
  const fail = ({ n }: Ping) => (n === 0 ? undefined : Promise.reject(n));
  const options = { name: 'a', circuitBreaker: { ...circuitBreaker, when } };
  const { conduit, nexus } = await startBus([flowOf(Ping, fail, options)]);
  await conduit.sendAll([1, 1, 0, 1, 1, 2, 1, 1, 1, 0].map((n) => new Ping(n)));
  await advance(0);
  expect(nexus.stats().flows.a).toMatchObject({ handled: 1, deadLettered: 8, queued: 1 });
});

test('a paused flow makes no trial until it is resumed', async () => {
  const { conduit, nexus, service } = await guarded({ concurrency: 1 });
  await conduit.send(new Ping());
  await advance(100);
  nexus.pause('a');
  await advance(600_000);
  expect(service.calls).toBe(3);
  nexus.resume('a');
  await advance(0);
  expect([service.calls, nexus.health().flows.a!.circuit]).toEqual([4, 'trial']);
});

test.each([undefined, Infinity])('stop does not wait for a long pause: %s', async (timeoutMs) => {
  const { conduit, nexus, lines } = await guarded();
  await conduit.sendAll(pings(10));
  await advance(100);
  expect((await nexus.stop({ timeoutMs })).undelivered).toHaveLength(10);
  expect(jest.getTimerCount()).toBe(0);
  expect(lines.filter(({ msg }) => msg.includes('deadline'))).toEqual([]);
});

test('a trial that asks its own flow is a deadlock, and no hang', async () => {
  class Part extends Query<void> {}
  class Parts extends Flow.of(Ping, Part) {
    handle = ({ n }: any) => (n === 0 ? Promise.reject(new Error()) : conduit.ask(new Part()));
  }
  const options = { concurrency: 5, circuitBreaker: { failures: 1, pauseMs: 10 } };
  const { conduit, letters } = await startBus([[Parts, options]]);
  await conduit.sendAndWait(new Ping(0)).catch(() => {});
  await conduit.send(new Ping(1));
  await advance(10);
  expect(letters[1]!.error).toMatchObject({ code: 'DEADLOCK' });
});

test('an error does not count if "when" gives undefined', async () => {
  const when = (error: any) => error.isTransient;
  const { conduit, nexus } = await guarded({ circuitBreaker: { ...circuitBreaker, when } });
  await conduit.sendAll(pings(5));
  await advance(1000);
  expect(nexus.health().flows.a!.circuit).toBe('closed');
});

test('"when" sees the error of a batch from which middleware has refused a pulse', async () => {
  class Save extends BatchFlow.of(Ping) {
    handleBatch() {
      throw new Error('down');
    }
  }
  const validate: Middleware = (pulse, _, next) =>
    (pulse as Ping).n === 0 ? Promise.reject(new Error('invalid')) : next();
  const when = (error: any) => error.message === 'down';
  const { conduit, nexus } = await startBus(
    [[Save, { circuitBreaker: { failures: 1, pauseMs: 1000, when } }]],
    { middleware: [validate] },
  );
  await Promise.all(pings(2).map((ping) => conduit.send(ping)));
  await nexus.idle();
  expect(nexus.health().flows.Save!.circuit).toBe('open');
});
