import { getEventListeners } from 'node:events';
import { BatchFlow, Query, type FlowContext } from 'pulsebus';
import { gate, range, settle } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, startBus } from '../support/bus';

class Price extends Query<number> {}

function cancellable(more = {}) {
  const controller = new AbortController();
  const options = { signal: controller.signal, withdrawOnAbort: true, ...more };
  return { options, abort: () => controller.abort('gone'), signal: controller.signal };
}

test('aborted asks leave the queue, and the one that runs is told', async () => {
  const signals: AbortSignal[] = [];
  const hang = gate<number>();
  const answer = (_: Price, { signal }: FlowContext) => (signals.push(signal), hang.opened);
  const { conduit, nexus, letters } = await startBus([flowOf(Price, answer)]);
  const { options, abort } = cancellable();
  const asks = range(100).map(() => failureOf(conduit.ask(new Price(), options)));
  await settle();
  abort();
  expect(new Set(await Promise.all(asks))).toEqual(new Set(['gone']));
  expect(signals.map(({ reason }) => reason)).toEqual(['gone']);
  hang.open(1);
  await nexus.idle();
  expect(signals).toHaveLength(1);
  expect(letters).toEqual(range(99).map(() => expect.objectContaining({ reason: 'dropped' })));
});

test('without the option, a pulse that had room stays', async () => {
  const { conduit, nexus } = await startBus([flowOf(Ping, () => {}, { name: 'a' })]);
  const { signal, abort } = cancellable();
  void conduit.send(new Ping(), { signal });
  abort();
  await nexus.idle();
  expect(nexus.stats().flows.a).toMatchObject({ handled: 1, deadLettered: 0 });
});

test('a delayed pulse leaves with its timer, and the others keep theirs', async () => {
  jest.useFakeTimers();
  const seen: number[] = [];
  const flows = ['a', 'b'].map((name) => flowOf(Ping, ({ n }) => seen.push(n), { name }));
  const { conduit, letters } = await startBus(flows);
  const sends = range(6).map((n) => cancellable({ delayMs: 600 - n * 100 }));
  for (const [n, { options }] of sends.entries()) await conduit.send(new Ping(n), options);
  for (const n of [5, 2, 0]) sends[n]!.abort();
  await jest.advanceTimersByTimeAsync(500);
  expect(seen).toEqual([4, 4, 3, 3, 1, 1]);
  expect(letters).toHaveLength(6);
  expect(jest.getTimerCount()).toBe(0);
});

test('a withdrawn pulse is not tried again, whether it runs or backs off', async () => {
  jest.useFakeTimers();
  const untilAborted = ({ n }: Ping, { signal }: FlowContext) =>
    new Promise((_, reject) => (n === 0 ? reject(new Error()) : (signal.onabort = reject)));
  const retry = { attempts: 5, delayMs: 60_000 };
  const { conduit, nexus, letters } = await startBus([
    flowOf(Ping, untilAborted, { retry, concurrency: 2 }),
  ]);
  const { options, abort } = cancellable();
  await conduit.sendAll([new Ping(0), new Ping(1)], options);
  await settle();
  abort();
  await nexus.idle();
  expect(letters).toMatchObject(range(2).map(() => ({ reason: 'dropped', attempts: 1 })));
});

test('a pulse sent before start is withdrawn too', async () => {
  const handle = jest.fn();
  const { conduit, nexus, letters } = makeBus([flowOf(Ping, handle)]);
  const { options, abort } = cancellable();
  await conduit.send(new Ping(), options);
  abort();
  await nexus.start();
  await nexus.idle();
  expect(handle).not.toHaveBeenCalled();
  expect(letters).toMatchObject([{ reason: 'dropped', error: 'gone' }]);
});

test('a batch that has begun goes on', async () => {
  const [began, end] = [gate<AbortSignal>(), gate()];
  class Batches extends BatchFlow.of(Ping) {
    handleBatch = (_: Ping[], { signal }: FlowContext) => (began.open(signal), end.opened);
  }
  const { conduit, nexus } = await startBus([Batches]);
  const { options, abort } = cancellable();
  await Promise.all([conduit.send(new Ping(), options), conduit.send(new Ping())]);
  const signal = await began.opened;
  abort();
  end.open();
  await nexus.idle();
  expect([signal.aborted, nexus.stats().flows.Batches!.handled]).toEqual([false, 2]);
});

test('a long-lived signal keeps no listener for pulses that have ended', async () => {
  const { conduit, nexus } = await startBus([flowOf(Ping, () => {}), flowOf(Ping, () => {})]);
  const { options, signal } = cancellable();
  for (const n of range(20)) conduit.trySend(new Ping(n), options);
  await nexus.idle();
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('the option needs a signal', async () => {
  const { conduit } = await startBus([]);
  await expect(conduit.send(new Ping(), { withdrawOnAbort: true })).rejects.toThrow('a "signal"');
});

test('a pulse that is withdrawn as its retry is decided gets none', async () => {
  const { options, abort } = cancellable();
  const retry = { attempts: 3, delayMs: 0, when: () => (abort(), true) };
  const fail = () => Promise.reject(new Error('down'));
  const { conduit, nexus, letters } = await startBus([flowOf(Ping, fail, { retry })]);
  await conduit.send(new Ping(), options);
  await nexus.idle();
  expect(letters).toMatchObject([{ reason: 'dropped', attempts: 1 }]);
});

test('a long backlog keeps its order when pulses leave from all over it', async () => {
  const seen: number[] = [];
  const flow = flowOf(Ping, ({ n }) => seen.push(n), { name: 'a', capacity: Infinity });
  const { conduit, nexus } = await startBus([flow]);
  const { options, abort } = cancellable();
  const stays = (n: number) => n % 3 > 0 && (n < 2000 || n > 4000);
  nexus.pause('a');
  for (const n of range(6000)) conduit.trySend(new Ping(n), stays(n) ? undefined : options);
  abort();
  conduit.trySend(new Ping(6001));
  nexus.resume('a');
  await nexus.idle();
  expect(seen).toEqual([...range(6000).filter(stays), 6001]);
});
