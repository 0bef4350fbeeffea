import { BatchFlow, toMermaid, type FlowContext } from 'pulsebus';
import { stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../../support/bus';
import { advance, eventsOn, pings } from './support';

const rateLimit = { limit: 2, perMs: 1000 };

async function limited(options = {}, handle?: (ping: Ping, context: FlowContext) => unknown) {
  const began: number[] = [];
  const record = (ping: Ping, context: FlowContext) => (
    began.push(Date.now()),
    handle?.(ping, context)
  );
  const flow = flowOf(Ping, record, { name: 'a', concurrency: 9, rateLimit, ...options });
  return { began, ...(await startBus([flow])) };
}

test('the window slides, and waiting uses up no timeout', async () => {
  const throttles = eventsOn('pulsebus:throttle');
  const { conduit, began, letters } = await limited({ timeoutMs: 10 });
  await conduit.send(new Ping());
  await advance(900);
  await conduit.sendAll(pings(4));
  await advance(1100);
  expect(began).toEqual([0, 900, 1000, 1900, 2000]);
  expect(throttles.map(({ waitMs }) => waitMs)).toEqual([100, 900, 100]);
  expect(letters).toEqual([]);
  expect(jest.getTimerCount()).toBe(0);
});

test('the flow goes on, whichever reading of the clock is the first past the window', async () => {
  for (let jumpAt = 0; jumpAt < 30; jumpAt++) {
    const { conduit, began } = await limited();
    let readings = 0;
    const now = () => Date.now() + (readings++ < jumpAt ? 0 : rateLimit.perMs);
    const clock = jest.spyOn(performance, 'now').mockImplementation(now);
    for (const ping of pings(3)) void conduit.send(ping);
    await advance(3000);
    clock.mockRestore();
    expect([jumpAt, began.length]).toEqual([jumpAt, 3]);
  }
});

test('retries count', async () => {
  const retry = { attempts: 5, delayMs: 0 };
  const { conduit, began, letters } = await limited({ retry }, () => Promise.reject(new Error()));
  await conduit.send(new Ping());
  await advance(3000);
  expect(began).toEqual([0, 0, 1000, 1000, 2000]);
  expect(letters).toMatchObject([{ attempts: 5 }]);
});

test('pulses wait in the queue: with its backpressure, and by priority', async () => {
  const order: number[] = [];
  const { conduit } = await limited({ capacity: 2 }, ({ n }) => order.push(n));
  await conduit.sendAll(pings(4));
  const urgent = conduit.send(new Ping(9), { priority: 1 });
  expect(await stateOf(urgent)).toBe('pending');
  await advance(2000);
  expect(order).toEqual([0, 1, 9, 2, 3]);
});

test('a batch is one attempt', async () => {
  const sizes: number[][] = [];
  class Batches extends BatchFlow.of(Ping) {
    handleBatch = ({ length }: Ping[]) => sizes.push([Date.now(), length]);
  }
  const { conduit } = await startBus([[Batches, { rateLimit, batch: { size: 3 } }]]);
  for (const ping of pings(7)) void conduit.send(ping);
  await advance(1000);
  expect(sizes.join(' ')).toBe('0,3 0,3 1000,1');
});

test('stop drains at the rate while the deadline allows, and no longer', async () => {
  const { conduit, nexus, began } = await limited();
  await conduit.sendAll(pings(9));
  let stoppedAt;
  const stopped = nexus.stop({ timeoutMs: 2500 }).finally(() => (stoppedAt = Date.now()));
  await advance(2500);
  expect((await stopped).undelivered).toHaveLength(3);
  expect([began.length, stoppedAt, jest.getTimerCount()]).toEqual([6, 2000, 0]);
});

test('stop with no deadline does not wait an hour, nor does a flow that waits on the limit', async () => {
  const { conduit, nexus } = await startBus([
    flowOf(Ping, () => {}, { rateLimit: { limit: 1, perMs: 3_600_000 } }),
    flowOf(Pong, () => conduit.sendAndWait(new Ping())),
  ]);
  await conduit.sendAndWait(new Pong());
  const second = failureOf(conduit.sendAndWait(new Pong()));
  await advance(0);
  expect((await nexus.stop({ timeoutMs: Infinity })).undelivered).toHaveLength(1);
  expect((await second).errors[0]).toMatchObject({ code: 'BUS_CLOSED' });
});

test('the graph shows what controls a flow', () => {
  const circuitBreaker = { failures: 1, pauseMs: 1 };
  const options = { rateLimit, circuitBreaker, debounce: { ms: 5 } };
  const { nexus } = makeBus([flowOf(Ping, () => {}, options)]);
  expect(toMermaid(nexus.graph())).toContain('debounce 5 ms, 2 per 1000 ms, circuit breaker');
});

test.each([
  [{ rateLimit: { limit: 0, perMs: 1 } }, '"rateLimit.limit"'],
  [{ rateLimit: { limit: 1 } }, '"rateLimit.perMs"'],
  [{ circuitBreaker: { failures: 1 } }, '"circuitBreaker.pauseMs"'],
  [{ debounce: { ms: 5, maxWaitMs: 4 } }, '"debounce.maxWaitMs"'],
  [{ debounce: { ms: 5 }, durable: true, name: 'a' }, 'cannot honour "debounce"'],
  [{ key: '' }, '"key"'],
])('%j is refused at registration', (options, message) => {
  expect(() => makeBus([flowOf(Ping, () => {}, options as never)])).toThrow(message);
});
