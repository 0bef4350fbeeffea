import { BatchFlow, type FlowContext, type FlowOptions } from 'pulsebus';
import { gate, range } from '../support/async';
import { flowOf, makeBus, Ping, startBus } from '../support/bus';

beforeEach(() => void jest.useFakeTimers({ now: 0 }));
const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);

describe('retries', () => {
  async function attemptTimes(retry: FlowOptions['retry']) {
    const times: number[] = [];
    const { conduit } = await startBus([
      flowOf(Ping, () => Promise.reject(new Error(`${times.push(Date.now())}`)), { retry }),
    ]);
    await conduit.send(new Ping());
    await advance(100_000);
    return times;
  }

  test('back off by factor, up to maxDelayMs', async () => {
    expect(
      await attemptTimes({ attempts: 5, delayMs: 10, factor: 3, maxDelayMs: 100, jitter: false }),
    ).toEqual([0, 10, 40, 130, 230]);
  });

  test('by default wait 100 ms, less up to half', async () => {
    const [, second] = await attemptTimes({ attempts: 2 });
    expect(second).toBeGreaterThanOrEqual(50);
    expect(second).toBeLessThanOrEqual(100);
  });

  test('a retrying key frees its slot, and keeps its order', async () => {
    const seen: string[] = [];
    const handle = ({ n }: Ping, { attempt }: FlowContext) => {
      seen.push(`${n}.${attempt}`);
      if (n === 10 && attempt === 1) throw new Error('once');
    };
    const { conduit, nexus } = await startBus([
      flowOf(Ping, handle, {
        name: 'a',
        key: ({ n }) => Math.floor(n / 10),
        retry: { attempts: 2 },
      }),
    ]);
    await conduit.sendAll([10, 11, 20, 21].map((n) => new Ping(n)));
    await advance(0);
    expect(seen).toEqual(['10.1', '20.1', '21.1']);
    expect(nexus.stats().flows.a).toMatchObject({ queued: 2, running: 0 });
    await advance(100);
    expect(seen.slice(3)).toEqual(['10.2', '11.1']);
  });

  test('keys that all fail still hold back their sender', async () => {
    const { conduit } = await startBus([
      flowOf(Ping, () => Promise.reject(new Error('down')), {
        key: ({ n }) => n,
        capacity: 3,
        retry: { attempts: 2 },
      }),
    ]);
    let accepted = 0;
    while (accepted < 100 && conduit.trySend(new Ping(accepted)))
      await advance(0).then(() => accepted++);
    expect(accepted).toBe(7);
  });

  test('a pause holds back a retry', async () => {
    const handle = jest.fn().mockRejectedValueOnce(new Error('down'));
    const [Retrying, options] = flowOf(Ping, handle, { retry: { attempts: 2 } });
    const { conduit, nexus } = await startBus([[Retrying, options]]);
    await conduit.send(new Ping());
    await advance(0);
    nexus.pause(Retrying);
    await advance(1000);
    expect(handle).toHaveBeenCalledTimes(1);
    nexus.resume(Retrying);
    await nexus.idle();
    expect(handle).toHaveBeenCalledTimes(2);
  });
});

test('a timeout aborts the signal, even one that is read afterwards', async () => {
  const contexts: FlowContext[] = [];
  const late = gate();
  const { conduit, letters } = await startBus([
    flowOf(Ping, (_, context) => (contexts.push(context), late.opened), { timeoutMs: 50 }),
  ]);
  await conduit.sendAll([new Ping(), new Ping()]);
  await advance(50);
  expect(contexts.map(({ signal }) => signal.reason?.code)).toEqual(['FLOW_TIMEOUT', undefined]);
  late.fail(new Error('late'));
  await advance(0);
  expect(letters).toMatchObject([
    { error: { code: 'FLOW_TIMEOUT' } },
    { error: { message: 'late' } },
  ]);
  expect(jest.getTimerCount()).toBe(0);
});

test('delayed pulses join when due, counted from the call, on one timer', async () => {
  const seen: number[][] = [];
  const { conduit, nexus } = makeBus([flowOf(Ping, ({ n }) => seen.push([n, Date.now()]))]);
  await conduit.send(new Ping(0), { delayMs: 25 });
  await advance(10);
  await nexus.start();
  for (const [n, delayMs] of [30, 10, 30, 0].entries())
    await conduit.send(new Ping(n + 1), { delayMs });
  expect(jest.getTimerCount()).toBe(1);
  await advance(100);
  expect(seen).toEqual([
    [4, 10],
    [2, 20],
    [0, 25],
    [1, 40],
    [3, 40],
  ]);
  expect(jest.getTimerCount()).toBe(0);
});

describe('batches', () => {
  async function batching(options: FlowOptions) {
    const batches: unknown[] = [];
    class Batches extends BatchFlow.of(Ping) {
      handleBatch(pings: Ping[]) {
        batches.push([Date.now(), ...pings.map(({ n }) => n)]);
      }
    }
    return { ...(await startBus([[Batches, options]])), batches };
  }

  test('a free flow takes what is waiting', async () => {
    const { conduit, nexus, batches } = await batching({ batch: { size: 3 }, capacity: 1 });
    await Promise.all(range(4).map((n) => conduit.send(new Ping(n))));
    await nexus.idle();
    expect(batches).toEqual([
      [0, 0, 1, 2],
      [0, 3],
    ]);
  });

  test('with maxWaitMs a full batch goes at once, and a short one when the time is up', async () => {
    const { conduit, batches } = await batching({
      batch: { size: 3, maxWaitMs: 100 },
      capacity: 1,
    });
    await conduit.sendAll(range(4).map((n) => new Ping(n)));
    await advance(60);
    await conduit.send(new Ping(4));
    await advance(1000);
    await conduit.send(new Ping(5));
    await advance(1000);
    expect(batches).toEqual([
      [0, 0, 1, 2],
      [100, 3, 4],
      [1160, 5],
    ]);
    expect(jest.getTimerCount()).toBe(0);
  });
});

test('a flow that keeps senders waiting is warned of once, and again after it has recovered', async () => {
  let hang = gate();
  const { conduit, nexus, lines } = await startBus([
    flowOf(Ping, () => hang.opened, { name: 'stuck', capacity: 1, concurrency: 1 }),
  ]);
  for (const round of [1, 2]) {
    const pings = range(4).map((n) => new Ping(n));
    for (const ping of pings) void conduit.send(ping);
    await advance(9999);
    expect(lines).toHaveLength(round - 1);
    await advance(100_000);
    expect(lines).toHaveLength(round);
    expect(lines.at(-1)).toMatchObject({
      level: 40,
      flow: 'stuck',
      queued: 3,
      waitingSenders: 2,
      waitedMs: 10_000,
      oldestRunning: { pulseType: 'Ping', pulseId: pings[0]!.pulseId },
    });
    hang.open();
    await nexus.idle();
    expect(jest.getTimerCount()).toBe(0);
    hang = gate();
  }
});
