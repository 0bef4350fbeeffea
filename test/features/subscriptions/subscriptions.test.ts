import { getEventListeners } from 'node:events';
import { from, lastValueFrom, take, toArray } from 'rxjs';
import { gate, range, settle, stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../../support/bus';

class LoudPing extends Ping {}
const pings = (count: number) => range(count).map((n) => new Ping(n));

async function read(subscription: AsyncIterable<{ n: number }>) {
  const seen = [];
  for await (const { n } of subscription) seen.push(n);
  return seen;
}

test('it sees each matching pulse once, in order, and ends at stop after what it holds', async () => {
  const { conduit, nexus, lines } = makeBus([
    flowOf(Ping, ({ n }, { send }) => send(new Pong(-n))),
  ]);
  await conduit.send(new Pong(99));
  const subscription = nexus.subscribe([Ping, LoudPing, Pong], { where: ({ n }) => n !== 2 });
  await conduit.sendAll([new Ping(1), new Ping(2), new LoudPing(3)]);
  await nexus.start();
  await nexus.stop();
  expect(await read(subscription)).toEqual([1, 3, -1, -2, -3]);
  expect(nexus.stats().unrouted).toBe(1);
  expect(lines).toHaveLength(1);
  expect(await read(nexus.subscribe(Ping))).toEqual([]);
});

test('it sees a class that was sent before, when no open subscription wanted it', async () => {
  const { conduit, nexus } = await startBus([]);
  nexus.subscribe(Pong);
  await conduit.send(new LoudPing(1));
  const subscription = nexus.subscribe(Ping, { where: ({ n }) => n !== 2 });
  await conduit.sendAll([new LoudPing(2), new LoudPing(3)]);
  await nexus.stop();
  expect(await read(subscription)).toEqual([3]);
});

test('a pulse for which "where" gives undefined is left out', async () => {
  const { conduit, nexus } = await startBus([]);
  const wanted: Record<number, boolean> = { 1: true };
  const subscription = nexus.subscribe(Ping, { where: ({ n }) => wanted[n]! });
  await conduit.sendAll(pings(3));
  await nexus.stop();
  expect(await read(subscription)).toEqual([1]);
});

test.each([
  [undefined, [3, 4]],
  ['drop-newest' as const, [0, 1]],
])('a full one holds nobody back, and counts its drops: %s', async (whenFull, kept) => {
  const { conduit, nexus, letters } = await startBus([]);
  const subscription = nexus.subscribe(Ping, { capacity: 2, whenFull });
  for (const ping of pings(5)) await conduit.sendAndWait(ping);
  await nexus.idle();
  await nexus.stop();
  expect([await read(subscription), subscription.dropped, letters]).toEqual([kept, 3, []]);
});

test('it sees a delayed pulse when due, unless that was withdrawn', async () => {
  jest.useFakeTimers();
  const { conduit, nexus } = await startBus([]);
  const next = nexus.waitFor(Ping);
  const gone = new AbortController();
  await conduit.send(new Ping(1), { delayMs: 10, signal: gone.signal, withdrawOnAbort: true });
  await conduit.send(new Ping(2), { delayMs: 50 });
  await conduit.send(new Ping(3), { delayMs: 5000 });
  gone.abort();
  await jest.advanceTimersByTimeAsync(49);
  expect(await stateOf(next)).toBe('pending');
  await jest.advanceTimersByTimeAsync(1);
  expect((await next).n).toBe(2);
  expect(jest.getTimerCount()).toBe(0);
});

test('it does not see a pulse that was refused', async () => {
  const hang = gate();
  const { conduit, nexus } = await startBus([
    flowOf(Ping, () => hang.opened, { capacity: 1, whenFull: 'reject' }),
  ]);
  const subscription = nexus.subscribe(Ping);
  for (const ping of pings(4)) void conduit.send(ping);
  hang.open();
  await nexus.stop();
  expect(await read(subscription)).toEqual([0, 1]);
});

test.each(['close', 'dispose', 'abort', 'return', 'unsubscribe'])(
  'an idle one ends at once on %s',
  async (how) => {
    const { conduit, nexus } = await startBus([]);
    const controller = new AbortController();
    const subscription = nexus.subscribe(Ping, { signal: controller.signal });
    const iterator = subscription[Symbol.asyncIterator]();
    const waiting = iterator.next();
    if (how === 'close') subscription.close();
    if (how === 'dispose') subscription[Symbol.dispose]();
    if (how === 'abort') controller.abort();
    if (how === 'return') void iterator.return!();
    if (how === 'unsubscribe') from(subscription).subscribe().unsubscribe();
    await conduit.send(new Ping());
    expect(await waiting).toEqual({ done: true });
    expect(nexus.stats().unrouted).toBe(1);
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
  },
);

test('RxJS reads it, and it completes at stop', async () => {
  const { conduit, nexus } = await startBus([]);
  const two = lastValueFrom(from(nexus.subscribe(Ping)).pipe(take(2), toArray()));
  const all = lastValueFrom(from(nexus.subscribe(Ping)).pipe(toArray()));
  await conduit.sendAll(pings(3));
  expect(await two).toEqual(pings(2));
  await nexus.stop();
  expect(await all).toEqual(pings(3));
});

test('what where throws goes to the reader, and not to the sender', async () => {
  const { conduit, nexus } = await startBus([]);
  const where = ({ n }: Ping) => n === 0 || JSON.parse('?');
  const iterator = nexus.subscribe(Ping, { where })[Symbol.asyncIterator]();
  await conduit.sendAll(pings(2));
  expect((await iterator.next()).value.n).toBe(0);
  expect((await failureOf(iterator.next())).name).toBe('SyntaxError');
  expect((await iterator.next()).done).toBe(true);
});

test('waitFor gives the first match, or rejects at an abort or at stop', async () => {
  const { conduit, nexus } = await startBus([]);
  const controller = new AbortController();
  const odd = nexus.waitFor(Ping, { where: ({ n }) => n % 2 === 1 });
  const aborted = failureOf(nexus.waitFor(Pong, { signal: controller.signal }));
  const left = failureOf(nexus.waitFor(Pong));
  void nexus.waitFor(Pong);
  for (const ping of pings(4)) void conduit.send(ping);
  controller.abort('gone');
  await nexus.stop();
  await settle();
  expect([(await odd).n, await aborted, (await left).code]).toEqual([1, 'gone', 'BUS_CLOSED']);
  expect(await failureOf(nexus.waitFor(Ping, { signal: controller.signal }))).toBe('gone');
});

test.each([
  [[], {}, '"types"'],
  ['Ping', {}, '"types"'],
  [Ping, { capacity: 0 }, '"capacity"'],
  [Ping, { whenFull: 'wait' }, '"whenFull"'],
  [Ping, { where: async () => true }, '"where"'],
])('bad input is refused by name (%#)', (types, options, name) => {
  expect(() => makeBus([]).nexus.subscribe(types as never, options as never)).toThrow(name);
});

test('a delayed pulse that is withdrawn leaves no timer, and takes no room', async () => {
  jest.useFakeTimers();
  const { conduit, nexus } = await startBus([], { maxWaiting: 1 });
  const subscription = nexus.subscribe(Ping);
  const [gone, kept] = [new AbortController(), new AbortController()];
  await conduit.send(new Ping(1), { delayMs: 1e9, signal: gone.signal, withdrawOnAbort: true });
  gone.abort();
  expect(jest.getTimerCount()).toBe(0);
  await conduit.send(new Ping(2), { delayMs: 10, signal: kept.signal, withdrawOnAbort: true });
  await jest.advanceTimersByTimeAsync(10);
  expect(getEventListeners(kept.signal, 'abort')).toEqual([]);
  await nexus.stop();
  expect(await read(subscription)).toEqual([2]);
});
