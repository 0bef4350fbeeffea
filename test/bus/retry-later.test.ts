import { BatchFlow, Query, RetryLater, type FlowContext, type Middleware } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { range } from '../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);
const pings = (count: number) => range(count).map((n) => new Ping(n));
const parity = ({ n }: Ping) => n % 2;
beforeEach(() => jest.useFakeTimers({ now: 0 }));

/** A handler that postpones pulse 0 once, and the attempts that it has seen, as `n@time`. */
function postponingFirst(ms: number, wholeFlow = false) {
  const runs: string[] = [];
  const handle = ({ n }: Ping, { postponed }: FlowContext) => {
    runs.push(`${n}@${Date.now()}`);
    if (n === 0 && !postponed) throw new RetryLater(ms, { wholeFlow });
  };
  return { runs, handle };
}

describe('RetryLater', () => {
  test('uses no attempt, and is no failure', async () => {
    const seen: object[] = [];
    const handle = (_: Ping, { attempt, postponed }: FlowContext) => {
      throw seen.push({ attempt, postponed }) % 2 === 1 ? new RetryLater(50) : new Error('down');
    };
    const options = {
      name: 'a',
      retry: { attempts: 2, delayMs: 0 },
      circuitBreaker: { failures: 1, pauseMs: 5 },
    };
    const { conduit, nexus, letters } = await startBus([flowOf(Ping, handle, options)]);
    await conduit.send(new Ping());
    await advance(49);
    expect(nexus.health().flows.a).toMatchObject({ circuit: 'closed', failing: false });
    expect(nexus.stats().flows.a).toMatchObject({ queued: 1, running: 0, retried: 0 });
    await advance(100);
    expect(seen).toEqual([
      { attempt: 1, postponed: 0 },
      { attempt: 1, postponed: 1 },
      { attempt: 2, postponed: 1 },
      { attempt: 2, postponed: 2 },
    ]);
    expect(letters).toMatchObject([{ reason: 'failed', attempts: 2 }]);
  });

  test('frees its slot and keeps its key, and the flow is not stuck meanwhile', async () => {
    const { runs, handle } = postponingFirst(60_000);
    const { conduit, nexus } = await startBus([flowOf(Ping, handle, { key: parity })]);
    await conduit.sendAll(pings(4));
    await advance(59_000);
    expect(nexus.health().problems).toEqual([]);
    await advance(1000);
    expect(runs).toEqual(['0@0', '1@0', '3@0', '0@60000', '2@60000']);
  });

  test('starves no other pulse, however short its delay', async () => {
    let isReady = false;
    const handle = ({ n }: Ping) => {
      isReady ||= n === 1;
      if (!isReady) throw new RetryLater(0);
    };
    const { conduit, nexus } = await startBus([flowOf(Ping, handle, { name: 'a' })]);
    await conduit.sendAll(pings(2));
    await advance(5);
    expect(nexus.stats().flows.a).toMatchObject({ handled: 2 });
  });

  test('with wholeFlow, holds back every pulse of the flow', async () => {
    const { runs, handle } = postponingFirst(100, true);
    const { conduit } = await startBus([flowOf(Ping, handle)]);
    await conduit.send(new Ping(0));
    await advance(10);
    await conduit.send(new Ping(1));
    await advance(100);
    expect(runs.sort()).toEqual(['0@0', '0@100', '1@100']);
  });

  test('with wholeFlow, holds back a durable flow too', async () => {
    jest.useRealTimers();
    const times: number[] = [];
    const handle = () => {
      if (times.push(performance.now()) === 1) throw new RetryLater(40, { wholeFlow: true });
    };
    const flows = [flowOf(Ping, handle, { name: 'a', durable: true })];
    const { conduit, nexus } = await startBus(flows, { transport: memoryTransport() });
    await conduit.sendAll(pings(2));
    await nexus.idle();
    expect(times[1]! - times[0]!).toBeGreaterThanOrEqual(40);
  });

  test('is not waited for by idle', async () => {
    const { runs, handle } = postponingFirst(100);
    const { conduit, nexus } = await startBus([flowOf(Ping, handle)]);
    await conduit.send(new Ping());
    await nexus.idle();
    expect(runs).toEqual(['0@0']);
  });

  test.each([
    { what: 'its key', options: { key: parity }, wholeFlow: false, left: [0, 2] },
    { what: 'its flow', options: {}, wholeFlow: true, left: [0, 1, 2] },
  ])(
    'stop waits neither for it nor for the rest of $what',
    async ({ options, wholeFlow, left }) => {
      const { handle } = postponingFirst(3_600_000, wholeFlow);
      const { conduit, nexus } = await startBus([flowOf(Ping, handle, options)]);
      await conduit.sendAll(pings(3));
      const { undelivered } = await nexus.stop({ timeoutMs: Infinity });
      expect(undelivered).toMatchObject(
        left.map((n) => ({ pulse: { n }, reason: 'shutdown', attempts: 0 })),
      );
      expect(jest.getTimerCount()).toBe(0);
    },
  );

  test('stop frees a flow that waits for a pulse behind a postponed one', async () => {
    const { handle } = postponingFirst(3_600_000);
    const { conduit, nexus, letters } = await startBus([
      flowOf(Ping, handle, { key: parity }),
      flowOf(Pong, (): Promise<void> => conduit.sendAndWait(new Ping(2))),
    ]);
    await conduit.sendAll([new Ping(0), new Pong()]);
    await advance(1);
    await nexus.stop({ timeoutMs: Infinity });
    expect(letters[0]).toMatchObject({ reason: 'failed', error: { code: 'BUS_CLOSED' } });
  });

  test('ask and sendAndWait wait for the later attempt', async () => {
    class Price extends Query<number> {}
    const answer = (_: Price, { postponed }: FlowContext) => {
      if (!postponed) throw new RetryLater(100);
      return 7;
    };
    const { handle } = postponingFirst(200);
    const { conduit } = await startBus([flowOf(Price, answer), flowOf(Ping, handle)]);
    const price = conduit.ask(new Price());
    const endedAt = conduit.sendAndWait(new Ping()).then(() => Date.now());
    await advance(200);
    expect({ price: await price, endedAt: await endedAt }).toEqual({ price: 7, endedAt: 200 });
  });

  test('a pulse that is withdrawn meanwhile frees its key', async () => {
    const { runs, handle } = postponingFirst(100);
    const { conduit, letters } = await startBus([flowOf(Ping, handle, { key: parity })]);
    const controller = new AbortController();
    await conduit.send(new Ping(0), { signal: controller.signal, withdrawOnAbort: true });
    await conduit.send(new Ping(2));
    await advance(10);
    controller.abort();
    await advance(200);
    expect(runs).toEqual(['0@0', '2@10']);
    expect(letters).toMatchObject([{ reason: 'dropped' }]);
  });

  test('beyond maxWaiting it keeps its slot, so senders are slowed and nothing is lost', async () => {
    const handle = (_: Ping, { postponed }: FlowContext) => {
      if (!postponed) throw new RetryLater(100);
    };
    const flows = [flowOf(Ping, handle, { name: 'a', capacity: 1 })];
    const { conduit, nexus } = await startBus(flows, { maxWaiting: 2 });
    for (const ping of pings(4)) {
      await conduit.send(ping);
      await advance(0);
    }
    expect(await failureOf(conduit.send(new Ping()))).toMatchObject({ code: 'BUS_FULL' });
    await advance(300);
    expect(nexus.stats().flows.a).toMatchObject({ handled: 4, queued: 0, deadLettered: 0 });
  });

  test('each pulse of a batch keeps its own counts', async () => {
    const batches: string[] = [];
    class Save extends BatchFlow.of(Ping) {
      handleBatch(all: Ping[]) {
        batches.push(`${all.map(({ n }) => n).join()}@${Date.now()}`);
      }
    }
    const sort: Middleware = (pulse, _, next) => {
      const { n } = pulse as Ping;
      if (n === 0 && Date.now() < 100) throw new RetryLater(100);
      if (n === 1) throw new Error('bad');
      return next();
    };
    const retry = { attempts: 2, delayMs: 10 };
    const { conduit, nexus, letters } = await startBus([[Save, { retry }]], { middleware: [sort] });
    await conduit.sendAll(pings(3));
    await advance(100);
    expect(batches).toEqual(['2@0', '0@100']);
    expect(letters).toMatchObject([{ pulse: { n: 1 }, attempts: 2 }]);
    expect(nexus.stats().flows.Save).toMatchObject({ handled: 2, retried: 1, queued: 0 });
  });
});

describe('retry.delayMs', () => {
  async function timesUnder(retry: object) {
    const times: number[] = [];
    const handle = () => {
      times.push(Date.now());
      throw Object.assign(new Error('down'), { waitMs: 50_000 });
    };
    const { conduit, lines } = await startBus([
      flowOf(Ping, handle, { retry: { attempts: 3, ...retry } }),
    ]);
    await conduit.send(new Ping());
    await advance(1_000_000);
    return { times, lines };
  }
  const asked = (error: any, attempt: number) => error.waitMs + attempt;

  test.each([
    { retry: { delayMs: 300_000, jitter: false }, expected: [0, 300_000, 900_000] },
    { retry: { delayMs: 30_000, jitter: false }, expected: [0, 30_000, 60_000] },
    { retry: { delayMs: asked }, expected: [0, 50_001, 100_003] },
    { retry: { delayMs: asked, maxDelayMs: 10 }, expected: [0, 10, 20] },
    { retry: { delayMs: () => -5 }, expected: [0, 0, 0] },
  ])('$retry gives attempts at $expected', async ({ retry, expected }) => {
    expect((await timesUnder(retry)).times).toEqual(expected);
  });

  test('a function that gives no number is logged, and the default pause is used', async () => {
    const { times, lines } = await timesUnder({ delayMs: () => NaN, jitter: false });
    expect(times).toEqual([0, 100, 300]);
    expect(lines[0]).toMatchObject({ err: { message: expect.stringContaining('gave NaN') } });
  });

  test('an async function is refused', async () => {
    await expect(timesUnder({ delayMs: async () => 1 })).rejects.toThrow('"retry.delayMs" takes');
  });
});
