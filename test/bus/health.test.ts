import { BatchFlow } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { gate, range } from '../support/async';
import { flowOf, makeBus, Ping, startBus } from '../support/bus';

const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const pings = (count: number) => range(count).map((n) => new Ping(n));
beforeEach(() => jest.useFakeTimers());

test('it is ok only while running', async () => {
  const hang = gate();
  const { nexus, conduit } = makeBus([flowOf(Ping, () => hang.opened, { name: 'a' })]);
  const flows = {
    a: {
      paused: false,
      oldestWaitingMs: 0,
      oldestRunningMs: 0,
      superseded: 0,
      cancelled: 0,
      failing: false,
    },
  };
  expect(nexus.health()).toEqual({
    ok: false,
    state: 'new',
    problems: [],
    refused: 0,
    duplicates: 0,
    flows,
  });
  await nexus.start();
  expect(nexus.health()).toEqual({
    ok: true,
    state: 'running',
    problems: [],
    refused: 0,
    duplicates: 0,
    flows,
  });
  await conduit.send(new Ping());
  const stopped = nexus.stop();
  void conduit.send(new Ping());
  expect(nexus.health()).toMatchObject({ ok: false, state: 'stopping', refused: 1 });
  hang.open();
  await stopped;
  expect(nexus.health()).toMatchObject({ ok: false, state: 'stopped' });
});

test.each([{}, { key: 'n' as const }])(
  'it says how long the oldest pulse has waited: %j',
  async (options) => {
    const { nexus, conduit } = await startBus([flowOf(Ping, () => {}, { name: 'a', ...options })]);
    void conduit.send(new Ping(1));
    nexus.pause('a');
    await advance(30_000);
    await conduit.send(new Ping(2), { priority: 1 });
    await advance(500);
    expect(nexus.health()).toMatchObject({
      ok: true,
      flows: { a: { paused: true, oldestWaitingMs: 30_500 } },
    });
  },
);

test('a flow that begins nothing is stuck, and one that is only behind is not', async () => {
  const hang = gate();
  const { nexus, conduit } = await startBus([
    flowOf(Ping, () => hang.opened, { name: 'hung' }),
    flowOf(Ping, () => sleep(2000), { name: 'slow' }),
  ]);
  await conduit.sendAll(pings(20));
  await advance(9000);
  expect(nexus.health().ok).toBe(true);
  await advance(2000);
  expect(nexus.health()).toMatchObject({
    ok: false,
    problems: [expect.stringMatching(/^Flow hung is stuck.*19 queued and 1 running/)],
  });
  hang.open();
  await advance(0);
  expect(nexus.health().ok).toBe(true);
});

test('a flow with a default concurrency gets one warning when its pulses wait a second', async () => {
  const slow = () => sleep(400);
  const { nexus, conduit, lines } = await startBus([
    flowOf(Ping, slow, { name: 'unset' }),
    flowOf(Ping, slow, { name: 'set', concurrency: 1 }),
    flowOf(Ping, () => sleep(1), { name: 'paused' }),
    flowOf(Ping, () => sleep(1), { name: 'limited', rateLimit: { limit: 1, perMs: 1000 } }),
  ]);
  nexus.pause('paused');
  await conduit.sendAll(pings(3));
  await advance(5000);
  expect(lines).toEqual([]);
  nexus.resume('paused');
  for (let round = 0; round < 2; round++) {
    await conduit.sendAll(pings(6));
    await advance(8000);
  }
  expect(lines).toMatchObject([{ flow: 'unset', msg: expect.stringContaining('"concurrency"') }]);
});

test('pulses held before start are warned of once', async () => {
  const { nexus, conduit, lines } = makeBus([flowOf(Ping, () => {})]);
  await conduit.sendAll(pings(2));
  await advance(60_000);
  expect(lines).toMatchObject([{ held: 2, msg: expect.stringContaining('has not started') }]);
  expect(nexus.health().problems).toEqual([expect.stringContaining('has not started')]);
});

test('the warning of a stuck flow names context.send', async () => {
  const options = { capacity: 1, concurrency: 1 };
  const { conduit, lines } = await startBus([flowOf(Ping, () => gate().opened, options)]);
  void conduit.sendAll(pings(3));
  await advance(10_001);
  expect(lines).toMatchObject([{ hint: expect.stringContaining('context.send') }]);
});

test('a delay may be ten years long', async () => {
  const handle = jest.fn();
  const { conduit } = await startBus([flowOf(Ping, handle)]);
  const delayMs = 3652 * 86_400_000;
  await conduit.send(new Ping(), { delayMs });
  await advance(delayMs - 1);
  expect(handle).not.toHaveBeenCalled();
  await advance(1);
  expect(handle).toHaveBeenCalledTimes(1);
});

test('a flow that waits out a debounce, or for its batch to fill, is not stuck', async () => {
  class Save extends BatchFlow.of(Ping) {
    handleBatch() {}
  }
  const { nexus, conduit } = await startBus([
    flowOf(Ping, () => {}, { debounce: { ms: 60_000 } }),
    [Save, { batch: { size: 10, maxWaitMs: 60_000 } }],
  ]);
  await conduit.send(new Ping());
  await advance(30_000);
  expect(nexus.health()).toMatchObject({ ok: true, problems: [] });
});

describe.each([{ durable: false }, { durable: true }])('with durable: $durable', ({ durable }) => {
  let transport: ReturnType<typeof memoryTransport>;
  beforeEach(() => void (transport = memoryTransport()));
  const start = (handle: (ping: Ping) => unknown, options = {}) =>
    startBus([flowOf(Ping, handle, { name: 'a', durable, ...options })], {
      transport,
      stuckAfterMs: 5000,
    });
  const failOnOdd = ({ n }: Ping) => {
    if (n % 2 === 1) throw Object.assign(new TypeError('declined'), { code: 'E_CARD' });
  };

  test('a flow whose only slot hangs is stuck once it has a backlog', async () => {
    const hang = gate();
    const { nexus, conduit } = await start(() => hang.opened);
    await conduit.send(new Ping());
    await advance(6000);
    expect(nexus.health().ok).toBe(true);
    expect(nexus.health().flows.a!.oldestRunningMs).toBeCloseTo(6000, -2);
    await conduit.send(new Ping());
    await advance(12_000);
    // A transport polls by the real clock. This has it read the backlog now.
    void transport.advance(0);
    await advance(10);
    expect(nexus.health().problems).toEqual([expect.stringMatching(/^Flow a is stuck/)]);
    hang.open();
    await advance(100);
    expect(nexus.health()).toMatchObject({ ok: true, flows: { a: { oldestRunningMs: 0 } } });
  });

  test.each([
    [new AggregateError([new Error('No IPv6'), new Error('No IPv4')]), 'No IPv6; No IPv4'],
    [new Error('', { cause: new Error('Reset') }), 'Reset'],
    [{ status: 503, reason: 'Busy', token: 'secret' }, 'status: 503, reason: Busy'],
    [{ token: 'secret' }, 'an object'],
  ])('lastError says what it can of an error with no message (%#)', async (error, message) => {
    const { nexus, conduit } = await start(() => Promise.reject(error));
    await conduit.send(new Ping(1));
    await advance(100);
    expect(nexus.health().flows.a!.lastError).toMatchObject({ message });
  });

  test('one bad pulse makes a flow failing, and leaves the bus ok', async () => {
    const { nexus, conduit } = await start(failOnOdd, {
      retry: { attempts: 10, delayMs: 1000, factor: 1, jitter: false },
    });
    await conduit.send(new Ping(1));
    await advance(8000);
    const lastError = {
      name: 'TypeError',
      message: 'declined',
      code: 'E_CARD',
      time: expect.any(Date),
    };
    expect(nexus.health()).toMatchObject({ ok: true, flows: { a: { failing: true, lastError } } });
    await advance(5000);
    await conduit.send(new Ping(2));
    await advance(100);
    expect(nexus.health().flows.a).toMatchObject({ failing: false, lastError });
  });

  test.each([
    { how: 'a pulse is handled', next: [new Ping(2)], afterMs: 100 },
    { how: 'the failures are over', next: [], afterMs: 20_000 },
  ])('a flow that fails every pulse is a problem until $how', async ({ next, afterMs }) => {
    const retry = { attempts: 2, delayMs: 10_000, jitter: false };
    const { nexus, conduit } = await start(failOnOdd, { retry, concurrency: 4 });
    await conduit.sendAll([1, 3, 5].map((n) => new Ping(n)));
    await advance(4000);
    expect(nexus.health().ok).toBe(true);
    await advance(2000);
    expect(nexus.health().problems).toEqual([expect.stringMatching(/^Flow a is failing/)]);
    await conduit.sendAll(next);
    await advance(afterMs);
    expect(nexus.health().problems).toEqual([]);
  });

  test.each([async () => false, () => Promise.resolve(false)])(
    'a filter that gives a promise replays nothing: %#',
    async (which) => {
      const handle = jest.fn(failOnOdd);
      const { nexus, conduit } = await start(handle);
      await conduit.send(new Ping(1));
      await advance(100);
      await expect(nexus.deadLetters.replay(which as never)).rejects.toMatchObject({
        code: 'INVALID_OPTION',
      });
      await advance(100);
      expect(handle).toHaveBeenCalledTimes(1);
      expect(await nexus.deadLetters.list()).toHaveLength(1);
    },
  );
});

test('a flow in memory is failing while a pulse waits for its retry, though others succeed', async () => {
  const handle = ({ n }: Ping) => (n === 0 ? Promise.reject(new Error('down')) : sleep(1));
  const options = { name: 'a', concurrency: 2, retry: { attempts: 2, delayMs: 1000 } };
  const { nexus, conduit } = await startBus([flowOf(Ping, handle, options)]);
  await conduit.sendAll(pings(2));
  await advance(10);
  expect(nexus.stats().flows.a!.handled).toBe(1);
  expect(nexus.health().flows.a!.failing).toBe(true);
});

test('a durable flow that is sent a pulse twice counts a duplicate', async () => {
  const flows = [flowOf(Ping, () => {}, { name: 'a', durable: true })];
  const { nexus, conduit } = await startBus(flows, { transport: memoryTransport() });
  const ping = new Ping();
  await conduit.send(ping);
  await conduit.send(ping);
  expect(nexus.health().duplicates).toBe(1);
});
