import { BatchFlow, type FlowContext } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { viewOf } from '../../../src/bus/nexus';
import { gate, range, settle } from '../../support/async';
import { flowOf, makeBus, Ping, Pong, startBus } from '../../support/bus';
import { serve } from './support';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] }));

const relay = flowOf(Ping, ({ n }, context) => context.send(new Pong(n)), { name: 'relay' });
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

test('shows a bus before its start, and after its stop', async () => {
  const { nexus } = makeBus([relay]);
  const { overview, letters } = await serve(nexus);
  expect(await overview()).toMatchObject({ state: 'new', flows: [{ name: 'relay', queued: 0 }] });
  expect(await letters()).toEqual([]);
  await nexus.start();
  await nexus.stop();
  expect((await overview()).state).toBe('stopped');
});

test('gives the rates of flows and of edges', async () => {
  const evens = flowOf(Pong, ({ n }) => n % 2 && JSON.parse('!'), { name: 'evens' });
  const { nexus, conduit } = await startBus([relay, evens]);
  const { overview } = await serve(nexus);
  expect((await overview()).hasRates).toBe(false);
  await conduit.sendAll(range(20).map((n) => new Ping(n)));
  await nexus.idle();
  jest.advanceTimersByTime(2000);
  expect(await overview()).toMatchObject({
    hasRates: true,
    isSampled: false,
    sentRate: 20,
    flows: [
      {
        rate: 10,
        takes: [{ pulseType: 'Ping', rate: 10 }],
        sends: [{ pulseType: 'Pong', rate: 10 }],
      },
      { rate: 5, failureRate: 5, deadLetters: 10, takes: [{ pulseType: 'Pong', rate: 10 }] },
    ],
  });
});

test('gives the backlog, the oldest wait and the times of attempts', async () => {
  const slow = flowOf(Ping, ({ n }) => sleep(n), { name: 'slow', concurrency: 100, capacity: 200 });
  const { nexus, conduit } = await startBus([slow]);
  const { flow } = await serve(nexus);
  nexus.pause('slow');
  await conduit.sendAll(range(100).map((n) => new Ping(n + 1)));
  jest.advanceTimersByTime(700);
  expect(await flow('slow')).toMatchObject({ queued: 100, capacity: 200, oldestWaitingMs: 700 });
  nexus.resume('slow');
  await settle();
  await jest.advanceTimersByTimeAsync(100);
  expect(await flow('slow')).toMatchObject({ queued: 0, medianMs: 50, p99Ms: 99 });
});

test('samples a flood, and still times the slow attempt that it saw begin', async () => {
  const done = gate();
  const { nexus, conduit } = await startBus([
    flowOf(Ping, () => {}, { name: 'quick' }),
    flowOf(Pong, () => done.opened, { name: 'slow' }),
  ]);
  const unwatched = viewOf(nexus).observers;
  const { overview } = await serve(nexus);
  await overview();
  await conduit.send(new Pong());
  await settle();
  for (const n of range(8000)) await conduit.send(new Ping(n));
  await settle();
  expect(viewOf(nexus).observers).toEqual(unwatched);
  jest.advanceTimersByTime(400);
  done.open();
  await nexus.idle();
  jest.advanceTimersByTime(600);
  const { isSampled, flows } = await overview();
  expect([isSampled, flows[0]!.rate, flows[1]!.medianMs]).toEqual([true, 8000, 400]);
  expect(flows[0]!.takes[0]!.rate / 8000).toBeCloseTo(1, 0);
});

test('has no observer and no timer but while somebody looks', async () => {
  const { nexus } = await startBus([relay]);
  const { overview } = await serve(nexus);
  const unwatched = viewOf(nexus).observers.length;
  const cost = () => [viewOf(nexus).observers.length - unwatched, jest.getTimerCount()];
  expect(cost()).toEqual([0, 0]);
  await overview();
  jest.advanceTimersByTime(9000);
  await overview();
  jest.advanceTimersByTime(9000);
  expect(cost()).toEqual([1, 1]);
  jest.advanceTimersByTime(2000);
  expect(cost()).toEqual([0, 0]);
});

test('counts stored letters only once it has asked, and forgets the count when nobody looks', async () => {
  const pings = flowOf(Ping, () => JSON.parse('!'), { name: 'pings', durable: true });
  const transport = memoryTransport();
  const { nexus, conduit } = await startBus([pings], { transport });
  await conduit.send(new Ping());
  await transport.advance(1);
  const fleet = jest.spyOn(nexus, 'fleet');
  const { flow } = await serve(nexus);
  expect(fleet).not.toHaveBeenCalled();
  expect((await flow('pings')).deadLetters).toBeUndefined();
  await jest.advanceTimersByTimeAsync(100);
  expect((await flow('pings')).deadLetters).toBe(1);
  await jest.advanceTimersByTimeAsync(30_000);
  expect(fleet).toHaveBeenCalledTimes(1);
  expect((await flow('pings')).deadLetters).toBeUndefined();
});

test('changes nothing for the flows that it watches', async () => {
  const then = jest.fn((resolve) => resolve());
  const { nexus, conduit } = await startBus([flowOf(Ping, () => ({ then }))]);
  await (await serve(nexus)).overview();
  await conduit.sendAndWait(new Ping());
  await conduit.send(new Pong());
  expect([then.mock.calls.length, nexus.stats().unrouted]).toEqual([1, 1]);
});

test('follows a chain through its retries and a timeout to its dead letter', async () => {
  const options = { name: 'hangs', timeoutMs: 50, retry: { attempts: 2, delayMs: 0 } };
  const hangs = flowOf(
    Pong,
    (_, { attempt }) => (attempt > 1 ? gate().opened : JSON.parse('!')),
    options,
  );
  const { nexus, conduit } = await startBus([relay, hangs]);
  const { read } = await serve(nexus);
  expect(await read('chains')).toEqual([]);
  const ping = new Ping();
  await conduit.send(ping, { correlationId: 'order 7' });
  await settle();
  await jest.advanceTimersByTimeAsync(100);
  expect(await read('chains')).toMatchObject([
    { correlationId: 'order 7', pulseType: 'Ping', pulses: 2, hasFailure: true },
  ]);
  expect(await read('chain', { id: 'order 7' })).toMatchObject([
    { pulseId: ping.pulseId, steps: [{ flow: 'relay', outcome: 'succeeded' }] },
    {
      causationId: ping.pulseId,
      sentBy: 'relay',
      steps: [
        { outcome: 'failed', attempt: 1 },
        { outcome: 'failed', attempt: 2, durationMs: 50 },
        { outcome: 'dead letter', message: expect.stringContaining('timeoutMs') },
      ],
    },
  ]);
});

test("shows a batch's attempt in the chain of each of its pulses", async () => {
  class Batches extends BatchFlow.of(Ping) {
    handleBatch() {}
  }
  const { nexus, conduit } = await startBus([Batches]);
  const { read } = await serve(nexus);
  await read('chains');
  const pings = [new Ping(), new Ping()];
  await conduit.sendAll(pings);
  await nexus.idle();
  for (const { pulseId: id } of pings)
    expect(await read('chain', { id })).toMatchObject([{ steps: [{ flow: 'Batches' }] }]);
});

test('says what came of the failures of a chain, and that sampling has cut one short', async () => {
  const handle = ({ n }: Pong, { attempt }: FlowContext) => attempt <= n && JSON.parse('!');
  const { nexus, conduit } = await startBus([
    flowOf(Pong, handle, { retry: { attempts: 2, delayMs: 100 } }),
    flowOf(Ping, () => {}),
  ]);
  const { read } = await serve(nexus);
  const endingOf = async (text: string) => (await read('chains', { text }))[0].ending;
  await read('chains');
  await conduit.send(new Pong(1), { correlationId: 'once' });
  await conduit.send(new Pong(2), { correlationId: 'twice' });
  await settle();
  expect(await endingOf('once')).toBe('failed');
  await jest.advanceTimersByTimeAsync(200);
  expect(await endingOf('once')).toBe('recovered');
  expect(await endingOf('twice')).toBe('dead letter');

  await conduit.send(new Pong(1), { correlationId: 'cut' });
  await settle();
  for (const n of range(5000)) await conduit.send(new Ping(n));
  await jest.advanceTimersByTimeAsync(200);
  expect(await endingOf('cut')).toBe('not seen');
});

test('forgets the oldest pulses', async () => {
  const { nexus, conduit } = await startBus([flowOf(Ping, () => {})]);
  const { read } = await serve(nexus);
  await read('chains');
  for (const second of range(6)) {
    for (const n of range(2000)) await conduit.send(new Ping(n), { correlationId: `${second}` });
    await nexus.idle();
    jest.advanceTimersByTime(1000);
  }
  const chains = await read('chains');
  expect(chains.map((chain: any) => chain.correlationId)).toEqual(['5', '4', '3', '2', '1']);
});
