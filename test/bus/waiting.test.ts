import { BatchFlow, DeliveryFailedError, Flow, Pulse, Query, type Middleware } from 'pulsebus';
import { gate, range, settle } from '../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

class Price extends Query<number> {}

describe('sendAndWait', () => {
  test('gives the cause of every dead letter in the chain, drops too', async () => {
    const { conduit } = await startBus([
      flowOf(Ping, (_, { send }) => Promise.all(range(3).map((n) => send(new Pong(n))))),
      flowOf(Pong, ({ n }) => Promise.reject(new Error(`pong ${n}`)), {
        capacity: 1,
        whenFull: 'drop-newest',
      }),
    ]);
    const error = await failureOf(conduit.sendAndWait(new Ping()));
    expect(error).toBeInstanceOf(DeliveryFailedError);
    expect(error.errors).toMatchObject([
      { code: 'BUS_FULL' },
      { message: 'pong 0' },
      { message: 'pong 1' },
    ]);
  });

  test('waits for its own delay, but for no delayed follow-up and no other chain', async () => {
    const seen: number[] = [];
    const { conduit } = await startBus([
      flowOf(Ping, ({ n }, { send }) => (seen.push(n), send(new Ping(2), { delayMs: 60_000 }))),
      flowOf(Pong, () => gate().opened),
    ]);
    await conduit.send(new Pong());
    await conduit.sendAndWait(new Ping(1), { delayMs: 5 });
    expect(seen).toEqual([1]);
  });

  test('an abort ends the wait, and the pulse goes on where it had room', async () => {
    const hold = gate();
    const { conduit, nexus } = await startBus([
      flowOf(Ping, () => hold.opened, { name: 'a', capacity: 1 }),
    ]);
    const controller = new AbortController();
    const calls = range(3).map((n) =>
      failureOf(conduit.sendAndWait(new Ping(n), { signal: controller.signal })),
    );
    controller.abort('gone');
    expect(await Promise.all(calls)).toEqual(['gone', 'gone', 'gone']);
    hold.open();
    await nexus.idle();
    expect(nexus.stats().flows.a).toMatchObject({ handled: 2, deadLettered: 1 });
  });
});

describe('ask', () => {
  test('waits for neither observers nor follow-ups', async () => {
    const { conduit } = await startBus([
      flowOf(Pulse, () => gate().opened, { capacity: 5 }),
      flowOf(Price, async (_, { send }) => (void send(new Ping()), 42)),
    ]);
    for (let n = 0; n < 10; n++) expect(await conduit.ask(new Price())).toBe(42);
  });

  test.each([0, 2])('with %i flows that name the query, is refused', async (count) => {
    const { conduit, nexus } = await startBus([
      flowOf(Pulse, () => 1),
      ...range(count).map(() => flowOf(Price, () => 1)),
    ]);
    expect(await failureOf(conduit.ask(new Price()))).toMatchObject({
      code: 'NO_ANSWER',
      message: expect.stringContaining('Price'),
    });
    expect(nexus.stats().sent).toBe(0);
  });

  test('a batch flow answers no query', async () => {
    class Batches extends BatchFlow.of(Price) {
      handleBatch() {}
    }
    const { conduit } = await startBus([Batches]);
    expect(await failureOf(conduit.ask(new Price()))).toMatchObject({ code: 'NO_ANSWER' });
  });

  test('is rejected at the deadline of stop', async () => {
    class Hung extends Flow.of(Price) {
      handle = () => gate<number>().opened;
    }
    const { conduit, nexus } = await startBus([Hung]);
    const asked = failureOf(conduit.ask(new Price()));
    await nexus.stop({ timeoutMs: 0 });
    expect(await asked).toMatchObject({ code: 'BUS_CLOSED' });
  });
});

describe('middleware', () => {
  const validate: Middleware = (pulse, _context, next) => {
    if ((pulse as Ping).n < 0) throw new Error('invalid');
    return next();
  };
  const double: Middleware = (pulse, _context, next) => next(new Ping((pulse as Ping).n * 2));

  test('validates and transforms, and the dead letter holds the original', async () => {
    const seen: number[] = [];
    const { conduit, nexus, letters } = await startBus([flowOf(Ping, ({ n }) => seen.push(n))], {
      middleware: [double, validate],
    });
    await conduit.sendAll([new Ping(-1), new Ping(2)]);
    await nexus.idle();
    expect([seen, letters]).toMatchObject([
      [4],
      [{ pulse: { n: -1 }, error: { message: 'invalid' } }],
    ]);
  });

  test('wraps each attempt, first outermost, and can change the answer', async () => {
    const log: string[] = [];
    const wrap =
      (name: string): Middleware =>
      async (_pulse, { attempt }, next) => {
        log.push(`${name}${attempt}`);
        return `${name}(${String(await next())})`;
      };
    const answer = jest.fn().mockRejectedValueOnce(new Error('once')).mockReturnValue(1);
    const { conduit } = await startBus(
      [flowOf(Price, answer, { retry: { attempts: 2, delayMs: 0 } })],
      { middleware: [wrap('a'), wrap('b')] },
    );
    expect(await conduit.ask(new Price())).toBe('a(b(1))');
    expect(log).toEqual(['a1', 'b1', 'a2', 'b2']);
  });

  test('one that awaits next and returns nothing keeps the answer', async () => {
    const { conduit } = await startBus([flowOf(Price, () => 4)], {
      middleware: [async (_pulse, _context, next) => void (await next())],
    });
    expect(await conduit.ask(new Price())).toBe(4);
  });

  test('one that catches an error handles the pulse', async () => {
    const { conduit } = await startBus([flowOf(Price, () => Promise.reject(new Error('down')))], {
      middleware: [(_pulse, _context, next) => next().catch(() => 0)],
    });
    expect(await conduit.ask(new Price())).toBe(0);
  });

  test.each<Middleware>([
    (_pulse, _context, next) => void next(),
    async (_pulse, _context, next) => void next(),
  ])('one that forgets to await next hides no error (%#)', async (forgetful) => {
    const fail = ({ n }: Ping) => {
      if (n === 0) throw new Error('at once');
      return settle().then(() => Promise.reject(new Error('later')));
    };
    const { conduit, nexus, letters } = await startBus([flowOf(Ping, fail)], {
      middleware: [forgetful],
    });
    await conduit.sendAll([new Ping(0), new Ping(1)]);
    await nexus.idle();
    expect(letters).toMatchObject([
      { error: { message: 'at once' } },
      { error: { message: 'later' } },
    ]);
  });

  describe('round a batch', () => {
    async function run(middleware: Middleware[], numbers: number[]) {
      const batches: number[][] = [];
      class Batches extends BatchFlow.of(Ping) {
        handleBatch(pings: Ping[]) {
          batches.push(pings.map(({ n }) => n));
        }
      }
      const bus = await startBus([[Batches, { retry: { attempts: 2, delayMs: 0 } }]], {
        middleware,
      });
      for (const n of numbers) void bus.conduit.send(new Ping(n));
      await bus.nexus.idle();
      return { ...bus, batches };
    }

    test('sees each pulse, and fails only those that it refuses', async () => {
      const { batches, letters, nexus } = await run([validate, double], [1, -1, 2]);
      expect(batches).toEqual([[2, 4]]);
      expect(letters).toMatchObject([
        { pulse: { n: -1 }, error: { message: 'invalid' }, attempts: 2 },
      ]);
      expect(nexus.stats().flows.Batches).toMatchObject({
        handled: 2,
        retried: 1,
        deadLettered: 1,
      });
    });

    test("one pulse's final error costs the others no retry", async () => {
      const handleBatch = jest.fn().mockRejectedValueOnce(new Error('down'));
      class Batches extends BatchFlow.of(Ping) {
        handleBatch = handleBatch;
      }
      const retry = { attempts: 2, delayMs: 0, when: (error: any) => error.message === 'down' };
      const { conduit, nexus, letters } = await startBus([[Batches, { retry }]], {
        middleware: [validate],
      });
      for (const n of [-1, 1]) conduit.trySend(new Ping(n));
      await nexus.idle();
      expect(letters).toMatchObject([{ pulse: { n: -1 }, attempts: 1 }]);
      expect(nexus.stats().flows.Batches).toMatchObject({ handled: 1, retried: 1 });
    });

    test('one that holds a lock splits the batch rather than hang', async () => {
      let lock: Promise<unknown> = Promise.resolve();
      const { batches } = await run(
        [(_pulse, _context, next) => (lock = lock.then(() => next()))],
        [1, 2],
      );
      expect(batches).toEqual([[1], [2]]);
    });
  });
});
