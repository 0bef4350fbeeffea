import { BatchFlow } from 'pulsebus';
import { gate, range } from '../support/async';
import { flowOf, makeBus, Ping, startBus } from '../support/bus';

const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const pings = (count: number) => range(count).map((n) => new Ping(n));
beforeEach(() => jest.useFakeTimers());

test('it is ok only while running', async () => {
  const hang = gate();
  const { nexus, conduit } = makeBus([flowOf(Ping, () => hang.opened, { name: 'a' })]);
  const flows = { a: { paused: false, oldestWaitingMs: 0, superseded: 0 } };
  expect(nexus.health()).toEqual({ ok: false, state: 'new', problems: [], refused: 0, flows });
  await nexus.start();
  expect(nexus.health()).toEqual({ ok: true, state: 'running', problems: [], refused: 0, flows });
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
