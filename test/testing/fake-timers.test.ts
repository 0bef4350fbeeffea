import { BatchFlow, Host } from 'pulsebus';
import { gate, range } from '../support/async';
import { flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';

beforeEach(() => jest.useFakeTimers());

it('goes idle without the clock moving, however long the work takes', async () => {
  let pongs = 0;
  const { conduit, nexus } = await startBus([
    flowOf(Ping, (_, { send }) => send(new Pong()), { capacity: 4 }),
    flowOf(Pong, () => pongs++),
  ]);
  await conduit.sendAll(range(20_000).map((n) => new Ping(n)));
  await nexus.idle();
  expect(pongs).toBe(20_000);
  expect(jest.getTimerCount()).toBe(0);
});

it('retries as the clock advances', async () => {
  const attempts: number[] = [];
  const began = Date.now();
  const failing = () => Promise.reject(new Error(`attempt ${attempts.push(Date.now() - began)}`));
  const { conduit, nexus, letters } = await startBus([
    flowOf(Ping, failing, { retry: { attempts: 3, delayMs: 1000, jitter: false } }),
  ]);
  await conduit.send(new Ping());
  await jest.advanceTimersByTimeAsync(2999);
  expect(attempts).toEqual([0, 1000]);
  await jest.advanceTimersByTimeAsync(1);
  await nexus.idle();
  expect(attempts).toEqual([0, 1000, 3000]);
  expect(letters).toMatchObject([{ attempts: 3 }]);
});

it('delivers a delayed pulse when it is due, with the synchronous advance too', async () => {
  const seen: number[] = [];
  const { conduit, nexus } = await startBus([flowOf(Ping, ({ n }) => seen.push(n))]);
  await conduit.send(new Ping(2), { delayMs: 60_000 });
  await conduit.send(new Ping(1), { delayMs: 30_000 });
  jest.advanceTimersByTime(59_999);
  await nexus.idle();
  expect(seen).toEqual([1]);
  jest.advanceTimersByTime(1);
  await nexus.idle();
  expect(seen).toEqual([1, 2]);
});

it('times an attempt out, and cuts a short batch', async () => {
  const sizes: number[] = [];
  class Batches extends BatchFlow.of(Ping) {
    handleBatch(pings: Ping[]) {
      sizes.push(pings.length);
    }
  }
  const { conduit, letters } = await startBus([
    flowOf(Ping, () => gate().opened, { timeoutMs: 500, concurrency: 2 }),
    [Batches, { batch: { size: 10, maxWaitMs: 500 } }],
  ]);
  await conduit.sendAll([new Ping(), new Ping()]);
  await jest.advanceTimersByTimeAsync(499);
  expect([sizes, letters]).toEqual([[], []]);
  await jest.advanceTimersByTimeAsync(1);
  expect(sizes).toEqual([2]);
  expect(letters).toMatchObject(range(2).map(() => ({ error: { code: 'FLOW_TIMEOUT' } })));
});

it('follows fake timers that come after the bus has run', async () => {
  jest.useRealTimers();
  const seen: number[] = [];
  const { conduit } = await startBus([flowOf(Ping, ({ n }) => seen.push(n))]);
  await conduit.sendAndWait(new Ping(1));
  jest.useFakeTimers();
  await conduit.send(new Ping(2), { delayMs: 60_000 });
  await jest.advanceTimersByTimeAsync(60_000);
  expect(seen).toEqual([1, 2]);
});

it('reaches the deadline of stop', async () => {
  const { conduit, nexus } = await startBus([flowOf(Ping, () => gate().opened)]);
  await conduit.send(new Ping());
  const stopped = nexus.stop();
  await jest.advanceTimersByTimeAsync(10_000);
  expect((await stopped).undelivered).toHaveLength(1);
});

it('starts and stops a host without the clock moving, and leaves no timer', async () => {
  const { container, conduit, nexus } = makeBus([flowOf(Ping, async () => {}, { name: 'ping' })]);
  const host = new Host(container);
  await host.start();
  await conduit.send(new Ping());
  await host.stop();
  expect(nexus.stats().flows.ping!.handled).toBe(1);
  expect(jest.getTimerCount()).toBe(0);
});
