import { Container } from 'inversify';
import { BatchFlow, Flow, Query, type FlowContext } from 'pulsebus';
import { gate, range, settle, stateOf } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';

describe('start', () => {
  test.each(['wait', 'reject', 'drop-oldest', 'drop-newest'] as const)(
    'delivers all that was sent before it, past capacity, with whenFull %s',
    async (whenFull) => {
      const seen: number[] = [];
      const { conduit, nexus } = makeBus([
        flowOf(Ping, ({ n }) => seen.push(n), { capacity: 1, whenFull }),
      ]);
      for (const n of range(10)) await conduit.send(new Ping(n));
      const started = nexus.start();
      expect(conduit.trySend(new Ping(10))).toBe(true);
      expect(seen).toEqual([]);
      await started;
      await nexus.idle();
      expect(seen).toEqual(range(11));
      expect(nexus.stats().sent).toBe(11);
    },
  );

  test.each(['sendAndWait', 'ask'] as const)('%s before it is refused', async (method) => {
    class Price extends Query<number> {}
    const { conduit } = makeBus([flowOf(Price, () => 1)]);
    expect(await failureOf(conduit[method](new Price()))).toMatchObject({
      code: 'BUS_NOT_STARTED',
    });
  });

  test('is idempotent, and is refused after stop', async () => {
    const handle = jest.fn();
    const { conduit, nexus } = makeBus([flowOf(Ping, handle)]);
    await Promise.all([nexus.start(), nexus.start()]);
    await conduit.sendAndWait(new Ping());
    expect(handle).toHaveBeenCalledTimes(1);
    await nexus.stop();
    expect(await failureOf(nexus.start())).toMatchObject({ code: 'BUS_CLOSED' });
  });

  test('keeps what was sent when it fails, and can be called again', async () => {
    let broken = true;
    const handle = jest.fn();
    class Fragile extends Flow.of(Ping) {
      handle = handle;
      constructor() {
        super();
        if (broken) throw new Error('not yet');
      }
    }
    const { conduit, nexus } = makeBus([Fragile]);
    await conduit.send(new Ping());
    expect(await failureOf(nexus.start())).toMatchObject({
      code: 'FLOW_BUILD_FAILED',
      message: expect.stringMatching(/Fragile.*not yet/),
    });
    broken = false;
    await nexus.start();
    await nexus.idle();
    expect(handle).toHaveBeenCalledTimes(1);
  });

  test('honours a pause made before it', async () => {
    const { conduit, nexus } = makeBus([flowOf(Ping, () => {}, { name: 'held' })]);
    nexus.pause('held');
    await conduit.send(new Ping());
    await nexus.start();
    await settle();
    expect(nexus.stats().flows.held).toMatchObject({ queued: 1, handled: 0 });
    expect(() => nexus.pause('hold')).toThrow(/'hold'.*Its flows are: held/);
  });

  test('fails on an early pause of an unknown flow, and keeps the other pauses', async () => {
    const { conduit, nexus } = makeBus([flowOf(Ping, () => {}, { name: 'held' })]);
    nexus.pause('held');
    nexus.pause('hold');
    await conduit.send(new Ping());
    expect(await failureOf(nexus.start())).toMatchObject({ code: 'INVALID_FLOW' });
    await nexus.start();
    await settle();
    expect(nexus.stats().flows.held).toMatchObject({ queued: 1, handled: 0 });
  });

  test('that hangs on a dependency is rejected at the deadline of stop', async () => {
    const [Unbuilt] = flowOf(Ping, () => {});
    const container = new Container();
    container.bind(Unbuilt).toDynamicValue(() => gate<never>().opened);
    const { conduit, nexus } = makeBus([Unbuilt], {}, container);
    await conduit.send(new Ping());
    const started = nexus.start();
    const state = stateOf(started);
    expect((await nexus.stop(AbortSignal.abort())).undelivered).toHaveLength(1);
    expect(await state).toBe('rejected');
    expect(await failureOf(started)).toMatchObject({ code: 'BUS_CLOSED' });
  });
});

describe('stop', () => {
  test('accepts follow-ups through a Conduit, and refuses a timer left behind', async () => {
    const leftBehind = gate<Promise<unknown>>();
    const pongs: number[] = [];
    const bus = await startBus([
      flowOf(Ping, async () => {
        await settle();
        await bus.conduit.send(new Pong(1));
        setImmediate(() => leftBehind.open(failureOf(bus.conduit.send(new Pong(2)))));
      }),
      flowOf(Pong, async ({ n }) => pongs.push(n) && (await leftBehind.opened)),
    ]);
    await bus.conduit.send(new Ping());
    const stopped = bus.nexus.stop();
    expect(bus.conduit.trySend(new Ping())).toBe(false);
    expect(await stopped).toEqual({ undelivered: [] });
    expect(await leftBehind.opened).toMatchObject({ code: 'BUS_CLOSED' });
    expect(pongs).toEqual([1]);
  });

  test('gives letters with no flow if the bus never started', async () => {
    const { conduit, nexus, letters } = makeBus([flowOf(Ping, () => {})]);
    await conduit.send(new Ping(1));
    const idle = nexus.idle();
    const { undelivered } = await nexus.stop();
    expect(undelivered).toMatchObject([{ pulse: { n: 1 }, reason: 'shutdown', attempts: 0 }]);
    expect(undelivered[0]).not.toHaveProperty('flow');
    expect(letters).toEqual(undelivered);
    await idle;
  });

  test('during start, still drains what was sent', async () => {
    const handle = jest.fn();
    const { conduit, nexus } = makeBus([flowOf(Ping, handle)]);
    await conduit.send(new Ping());
    const started = nexus.start();
    expect(await nexus.stop()).toEqual({ undelivered: [] });
    await started;
    expect(handle).toHaveBeenCalledTimes(1);
  });

  test('waits for no paused flow and no delay, and returns more than the bus keeps', async () => {
    const { conduit, nexus } = await startBus(
      [flowOf(Ping, () => {}, { name: 'paused', capacity: 1 }), flowOf(Pong, () => {})],
      { stopTimeoutMs: Infinity, deadLetterCapacity: 1 },
    );
    nexus.pause('paused');
    await conduit.send(new Ping(1));
    const waiting = failureOf(conduit.send(new Ping(2)));
    const delayed = failureOf(conduit.sendAndWait(new Pong(3), { delayMs: 60_000 }));
    const { undelivered } = await nexus.stop();
    expect(undelivered.map(({ pulse }) => (pulse as Ping).n)).toEqual([1, 2, 3]);
    expect([await waiting, await delayed]).toMatchObject([
      { code: 'BUS_CLOSED' },
      { code: 'DELIVERY_FAILED' },
    ]);
    expect(await nexus.stop()).toEqual({ undelivered });
  });

  test.each(['send', 'sendAndWait'] as const)(
    'is not held up by a flow that uses %s on a paused one',
    async (method) => {
      const bus = await startBus(
        [
          flowOf(Ping, ({ n }) => bus.conduit[method](new Pong(n))),
          flowOf(Pong, () => {}, { name: 'paused', capacity: 1 }),
        ],
        { stopTimeoutMs: Infinity },
      );
      bus.nexus.pause('paused');
      await bus.conduit.sendAll(range(4).map((n) => new Ping(n)));
      await settle();
      const { undelivered } = await bus.nexus.stop();
      expect(undelivered).toMatchObject(range(4).map((n) => ({ flow: 'paused', pulse: { n } })));
    },
  );

  test('nor by one that waits on an attempt which then fails, and cannot retry while paused', async () => {
    const attempt = gate();
    const bus = await startBus(
      [
        flowOf(Ping, () => bus.conduit.sendAndWait(new Pong())),
        flowOf(Pong, () => attempt.opened, { name: 'paused', retry: { attempts: 2 } }),
      ],
      { stopTimeoutMs: Infinity },
    );
    await bus.conduit.send(new Ping());
    await settle();
    bus.nexus.pause('paused');
    const stopped = bus.nexus.stop();
    await settle();
    attempt.fail(new Error('once'));
    expect((await stopped).undelivered).toMatchObject([{ flow: 'paused', attempts: 1 }]);
  });

  test('cuts a short batch at once', async () => {
    const handleBatch = jest.fn();
    class Batches extends BatchFlow.of(Ping) {
      handleBatch = handleBatch;
    }
    const { conduit, nexus } = await startBus([[Batches, { batch: { maxWaitMs: 600_000 } }]], {
      stopTimeoutMs: Infinity,
    });
    await conduit.send(new Ping());
    await settle();
    expect(await nexus.stop()).toEqual({ undelivered: [] });
    expect(handleBatch).toHaveBeenCalledTimes(1);
  });

  test('at the deadline aborts signals, says what was stuck, and ignores a late end', async () => {
    jest.useFakeTimers();
    const [began, late] = [gate<FlowContext>(), gate()];
    const hang = (_: Ping, context: FlowContext) => (began.open(context), late.opened);
    const { conduit, nexus, lines } = await startBus([
      flowOf(Ping, hang, { name: 'hung', concurrency: 1 }),
    ]);
    const first = new Ping();
    await conduit.sendAll([first, new Ping()]);
    const context = await began.opened;
    const stopped = nexus.stop();
    await jest.advanceTimersByTimeAsync(9999);
    expect(await stateOf(stopped)).toBe('pending');
    await jest.advanceTimersByTimeAsync(1);
    expect((await stopped).undelivered).toHaveLength(2);
    expect(context.signal.reason).toMatchObject({ code: 'BUS_CLOSED' });
    expect(lines[0]).toMatchObject({
      level: 40,
      flow: 'hung',
      queued: 1,
      oldestRunning: { pulseId: first.pulseId },
    });
    late.open();
    await settle();
    expect(nexus.stats().flows.hung).toEqual({
      queued: 0,
      running: 0,
      handled: 0,
      retried: 0,
      deadLettered: 2,
    });
    expect(await failureOf(context.send(new Ping()))).toMatchObject({ code: 'BUS_CLOSED' });
    expect(jest.getTimerCount()).toBe(0);
  });

  test('a second call brings the deadline forward, and ends a backoff', async () => {
    const fail = () => Promise.reject(new Error('down'));
    const { conduit, nexus } = await startBus([
      flowOf(Ping, fail, { retry: { attempts: 2, delayMs: 30_000 } }),
    ]);
    await conduit.send(new Ping());
    const first = nexus.stop({ timeoutMs: Infinity });
    expect(await stateOf(first)).toBe('pending');
    await nexus.stop({ timeoutMs: 0 });
    expect((await first).undelivered).toMatchObject([{ reason: 'shutdown', attempts: 1 }]);
  });
});

describe('idle', () => {
  test('resolves when already idle: before start, while running and after stop', async () => {
    const { nexus } = makeBus([]);
    expect(await stateOf(nexus.idle())).toBe('resolved');
    await nexus.start();
    expect(await stateOf(nexus.idle())).toBe('resolved');
    await nexus.stop();
    expect(await stateOf(nexus.idle())).toBe('resolved');
  });

  test('waits for follow-ups that were not awaited', async () => {
    const seen: number[] = [];
    const { conduit, nexus } = await startBus([
      flowOf(Ping, async ({ n }, { send }) => {
        await settle();
        if (seen.push(n) < 5) void send(new Ping(n + 1));
      }),
    ]);
    void conduit.send(new Ping(0));
    await nexus.idle();
    expect(seen).toEqual(range(5));
  });

  test('inside a flow, is refused rather than left to hang', async () => {
    const bus = await startBus([flowOf(Ping, () => bus.nexus.idle())]);
    expect(await failureOf(bus.conduit.sendAndWait(new Ping()))).toMatchObject({
      errors: [{ code: 'DEADLOCK' }],
    });
  });
});
