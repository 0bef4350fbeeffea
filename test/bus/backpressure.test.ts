import { getEventListeners } from 'node:events';
import { PassThrough } from 'node:stream';
import { pino } from 'pino';
import { BatchFlow, type BusOptions, type FlowOptions } from 'pulsebus';
import { gate, range, settle, stateOf } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, startBus } from '../support/bus';

/** A flow called "slow" that is busy with pulse 0, and a quick one beside it. */
async function busy(options: FlowOptions<Ping>, busOptions?: BusOptions) {
  const { opened, open } = gate();
  const [slow, quick]: [number[], number[]] = [[], []];
  const bus = await startBus(
    [
      flowOf(Ping, ({ n }) => (slow.push(n), opened), { name: 'slow', ...options }),
      flowOf(Ping, ({ n }) => quick.push(n)),
    ],
    busOptions,
  );
  await bus.conduit.send(new Ping(0));
  await settle();
  const finish = () => (open(), bus.nexus.idle());
  return { ...bus, slow, quick, finish };
}

test("'reject' gives the pulse to no flow", async () => {
  const { conduit, nexus, slow, quick, finish, letters } = await busy({
    capacity: 1,
    whenFull: 'reject',
  });
  await conduit.send(new Ping(1));
  expect(await failureOf(conduit.send(new Ping(2)))).toMatchObject({
    code: 'BUS_FULL',
    message: expect.stringContaining('slow'),
  });
  expect(conduit.trySend(new Ping(3))).toBe(false);
  await finish();
  expect([slow, quick, letters, nexus.stats().sent]).toEqual([[0, 1], [0, 1], [], 2]);
});

test.each([
  ['drop-oldest', [0, 4, 5], [1, 2, 3]],
  ['drop-newest', [0, 1, 2], [3, 4, 5]],
] as const)(
  "'%s' makes each drop a dead letter, and logs them in summary",
  async (whenFull, kept, dropped) => {
    const { conduit, slow, quick, finish, letters, lines } = await busy({ capacity: 2, whenFull });
    for (const n of [1, 2, 3, 4]) await conduit.send(new Ping(n));
    expect(conduit.trySend(new Ping(5))).toBe(true);
    await finish();
    expect([slow, quick]).toEqual([kept, range(6)]);
    expect(letters).toMatchObject(
      dropped.map((n) => ({ pulse: { n }, flow: 'slow', reason: 'dropped', attempts: 0 })),
    );
    expect(lines).toMatchObject([
      { flow: 'slow', dropped: 1 },
      { flow: 'slow', dropped: 2 },
    ]);
  },
);

test('a burst fills free slots before it counts against capacity', async () => {
  const { conduit } = await startBus([
    flowOf(Ping, () => gate().opened, { concurrency: 3, capacity: 1 }),
  ]);
  expect(range(5).map((n) => conduit.trySend(new Ping(n)))).toEqual([
    true,
    true,
    true,
    true,
    false,
  ]);
});

test('a burst after a quiet spell is not stranded', async () => {
  const { conduit, nexus } = await startBus([
    flowOf(Ping, async () => {}, { name: 'a', capacity: 4 }),
  ]);
  for (const round of [1, 2, 3]) {
    await Promise.all(range(3000).map((n) => conduit.send(new Ping(n))));
    await nexus.idle();
    expect(nexus.stats().flows.a!.handled).toBe(round * 3000);
    await settle();
  }
});

test('a premium pulse passes a backlog of waiting senders', async () => {
  const { conduit, slow, finish } = await busy({ capacity: 1 });
  const sends = [1, 2, 3].map((n) => conduit.send(new Ping(n)));
  sends.push(
    conduit.send(new Ping(8), { priority: 0.5 }),
    conduit.send(new Ping(9), { priority: 2 }),
  );
  await Promise.all([finish(), ...sends]);
  expect(slow).toEqual([0, 9, 8, 1, 2, 3]);
});

test('aborting a waiting send withdraws the pulse from the full flow alone', async () => {
  const { conduit, slow, quick, finish, letters } = await busy({ capacity: 1 });
  const controller = new AbortController();
  const sends = [1, 2, 3].map((n) =>
    conduit.send(new Ping(n), n < 3 ? { signal: controller.signal } : {}),
  );
  controller.abort('enough');
  expect(await failureOf(sends[1]!)).toBe('enough');
  expect(await failureOf(conduit.send(new Ping(4), { signal: controller.signal }))).toBe('enough');
  await Promise.all([finish(), sends[0], sends[2]]);
  expect([slow, quick]).toEqual([
    [0, 1, 3],
    [0, 1, 2, 3],
  ]);
  expect(letters).toMatchObject([
    { pulse: { n: 2 }, flow: 'slow', reason: 'dropped', error: 'enough' },
  ]);
});

test('one long-lived signal is left with no listener', async () => {
  const { conduit, finish } = await busy({ capacity: 1 });
  const { signal } = new AbortController();
  const calls = range(50).flatMap((n) => [
    conduit.send(new Ping(n), { signal }),
    conduit.sendAndWait(new Ping(n), { signal }),
  ]);
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await Promise.all([finish(), ...calls]);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

describe('maxWaiting', () => {
  const full = { code: 'BUS_FULL', message: expect.stringContaining('maxWaiting') };

  test('counts waiting senders and delays together, and gives the room back', async () => {
    const { conduit, finish } = await busy({ capacity: 1 }, { maxWaiting: 2 });
    await conduit.send(new Ping(1));
    await conduit.send(new Ping(2), { delayMs: 60_000 });
    const waiting = conduit.send(new Ping(3));
    expect(await failureOf(conduit.send(new Ping(4)))).toMatchObject(full);
    expect(conduit.trySend(new Ping(5), { delayMs: 1 })).toBe(false);
    await Promise.all([finish(), waiting]);
    expect(conduit.trySend(new Ping(6), { delayMs: 60_000 })).toBe(true);
  });

  test('counts sends before start', async () => {
    const { conduit } = makeBus([], { maxWaiting: 2 });
    await conduit.sendAll([new Ping(), new Ping()]);
    expect(await failureOf(conduit.send(new Ping()))).toMatchObject(full);
  });
});

describe('sendAll', () => {
  test('reads no further ahead than there is room', async () => {
    const { conduit, finish, slow } = await busy({ capacity: 2 });
    let read = 0;
    const source = (async function* () {
      while (read < 10) yield new Ping(++read);
    })();
    const sending = conduit.sendAll(source);
    expect([await stateOf(sending), read]).toEqual(['pending', 3]);
    await Promise.all([finish(), sending]);
    await finish();
    expect(slow).toEqual(range(11));
  });

  test('closes a silent stream when it is cancelled', async () => {
    const { conduit } = await startBus([]);
    const [stream, controller] = [new PassThrough({ objectMode: true }), new AbortController()];
    const sending = failureOf(conduit.sendAll(stream, { signal: controller.signal }));
    await settle();
    controller.abort('enough');
    expect([await sending, stream.destroyed]).toEqual(['enough', true]);
  });

  test('can be cancelled while its source is silent', async () => {
    const { conduit } = await startBus([]);
    const controller = new AbortController();
    const silent = (async function* () {
      yield await gate<Ping>().opened;
    })();
    const sending = conduit.sendAll(silent, { signal: controller.signal });
    controller.abort('enough');
    expect(await failureOf(sending)).toBe('enough');
  });
});

describe('dead letters', () => {
  test('the newest are kept, and a replay goes to that flow alone, past capacity', async () => {
    const { conduit, nexus, slow, quick, finish } = await busy(
      { capacity: 1, whenFull: 'drop-newest' },
      { deadLetterCapacity: 3 },
    );
    await conduit.sendAll([1, 2, 3, 4, 5].map((n) => new Ping(n)));
    expect(await nexus.deadLetters.list()).toMatchObject([3, 4, 5].map((n) => ({ pulse: { n } })));
    await failureOf(
      nexus.deadLetters.replay(() => {
        throw new Error('takes nothing');
      }),
    );
    expect(await nexus.deadLetters.replay(({ pulse }) => (pulse as Ping).n > 3)).toBe(2);
    await finish();
    expect([slow, quick]).toEqual([[0, 1, 4, 5], range(6)]);
    await nexus.stop();
    expect(await failureOf(nexus.deadLetters.replay())).toMatchObject({ code: 'BUS_CLOSED' });
    expect(await nexus.deadLetters.list()).toHaveLength(1);
  });

  test('a hook that sends to the flow that dropped does not recurse without end', async () => {
    const onDeadLetter = ({ pulse }: any): unknown => bus.conduit.send(pulse);
    const bus = await busy({ capacity: 1, whenFull: 'drop-newest' }, { onDeadLetter });
    await bus.conduit.sendAll([new Ping(1), new Ping(2)]);
    await bus.finish();
    expect(bus.slow).toEqual([0, 1, 2]);
  });
});

test('by default 1,024 pulses wait, a batch takes 100, and 1,000 dead letters are kept', async () => {
  const sizes: number[] = [];
  class Batches extends BatchFlow.of(Ping) {
    handleBatch(pings: Ping[]) {
      sizes.push(pings.length);
      throw new Error('down');
    }
  }
  const { conduit, nexus } = await startBus([Batches], { logger: pino({ enabled: false }) });
  nexus.pause(Batches);
  expect(range(2000).filter((n) => conduit.trySend(new Ping(n)))).toHaveLength(1024);
  nexus.resume(Batches);
  await nexus.idle();
  expect(sizes).toEqual([...Array(10).fill(100), 24]);
  expect(await nexus.deadLetters.list()).toHaveLength(1000);
});

test.each([
  ['wait', [0, 1, 2]],
  ['reject', [0, 1, 2]],
  ['drop-oldest', [0, 2]],
  ['drop-newest', [0, 1]],
] as const)("a delayed pulse that comes due at a full '%s' flow", async (whenFull, handled) => {
  jest.useFakeTimers();
  const { conduit, slow, finish, letters } = await busy({ capacity: 1, whenFull });
  await conduit.send(new Ping(2), { delayMs: 10 });
  await conduit.send(new Ping(1));
  await jest.advanceTimersByTimeAsync(10);
  await finish();
  expect([slow, letters.length]).toEqual([handled, 3 - handled.length]);
});
