import { inject, injectable, Container } from 'inversify';
import { BatchFlow, Conduit, Flow, Pulse, Query, type FlowContext } from 'pulsebus';
import { gate, range, settle, stateOf } from '../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

class Question extends Query<number> {
  constructor(
    readonly n = 0,
    readonly key = 'k',
  ) {
    super();
  }
}

@injectable()
class Publisher {
  constructor(@inject(Conduit) private readonly conduit: Conduit) {}
  async publish(pulse: Pulse) {
    await settle();
    await this.conduit.send(pulse);
  }
}

describe('sends on a cycle', () => {
  test('a flow that sends to itself, after an await and through a service, at capacity 1', async () => {
    @injectable()
    class Tree extends Flow.of(Ping) {
      constructor(@inject(Publisher) private readonly publisher: Publisher) {
        super();
      }
      async handle({ n }: Ping) {
        if (n > 0)
          for (const child of [new Ping(n - 1), new Ping(n - 1)])
            await this.publisher.publish(child);
      }
    }
    const container = new Container();
    container.bind(Publisher).toSelf();
    const { conduit, nexus } = await startBus([[Tree, { capacity: 1 }]], {}, container);
    await conduit.sendAndWait(new Ping(4));
    expect(nexus.stats().flows.Tree).toMatchObject({ handled: 31, deadLettered: 0 });
  });

  test.each([{}, { inheritContext: false }])(
    'two flows that feed each other, with %j',
    async (options) => {
      const feed =
        (Next: typeof Ping) =>
        async ({ n }: Ping) => {
          if (n > 0)
            for (const next of range(3).map(() => new Next(n - 1)))
              await new Publisher(bus.conduit).publish(next);
        };
      const bus = await startBus([
        flowOf(Ping, feed(Pong), { name: 'a', capacity: 1, ...options }),
        flowOf(Pong, feed(Ping), { name: 'b', capacity: 1, ...options }),
      ]);
      await bus.conduit.sendAndWait(new Ping(4));
      expect(bus.nexus.stats().flows).toMatchObject({ a: { handled: 91 }, b: { handled: 30 } });
    },
  );

  test('with asyncContext off, context.send is still known', async () => {
    const fanOut = async ({ n }: Ping, { send }: FlowContext) => {
      if (n > 0) for (const child of range(3).map(() => new Ping(n - 1))) await send(child);
    };
    const { conduit, nexus } = await startBus([flowOf(Ping, fanOut, { name: 'a', capacity: 1 })], {
      asyncContext: false,
    });
    await conduit.sendAndWait(new Ping(3));
    expect(nexus.stats().flows.a!.handled).toBe(40);
  });

  test('a flow that feeds a slow flow with no cycle is held back', async () => {
    const slow = gate();
    let sent = 0;
    const { conduit, nexus } = await startBus([
      flowOf(Ping, async (_, { send }) => {
        for (; sent < 100; sent++) await send(new Pong());
      }),
      flowOf(Pong, () => slow.opened, { capacity: 1 }),
    ]);
    await conduit.send(new Ping());
    await settle();
    expect(sent).toBe(2);
    slow.open();
    await nexus.idle();
    expect(sent).toBe(100);
  });

  test('trySend goes past capacity on a cycle, but not from a timer left behind', async () => {
    const accepted: boolean[] = [];
    const bus = await startBus([
      flowOf(
        Ping,
        ({ n }) => {
          if (n > 0) return gate().opened;
          for (const next of [1, 2, 3]) accepted.push(bus.conduit.trySend(new Ping(next)));
          return void setImmediate(() => accepted.push(bus.conduit.trySend(new Ping(4))));
        },
        { capacity: 1 },
      ),
    ]);
    await bus.conduit.send(new Ping(0));
    await settle();
    expect(accepted).toEqual([true, true, true, false]);
  });

  test('a wait that its attempt left behind is no longer part of a cycle', async () => {
    const [proceed, hold] = [gate(), gate()];
    const sends: Promise<void>[] = [];
    const { conduit } = await startBus([
      flowOf(
        Ping,
        ({ n }, { send }) =>
          n === 0 ? range(3).forEach(() => void send(new Pong())) : hold.opened,
        { capacity: 1 },
      ),
      flowOf(
        Pong,
        (_, { send }) => proceed.opened.then(() => (sends[sends.length] = send(new Ping(3)))),
        { capacity: 1 },
      ),
    ]);
    await conduit.sendAll(range(3).map((n) => new Ping(n)));
    proceed.open();
    await settle();
    expect(await stateOf(sends[0]!)).toBe('pending');
  });

  test('a sender gives way when an ask closes the cycle', async () => {
    const asking = gate();
    const bus = await startBus([
      flowOf(Question, async ({ n }, { send }) => {
        if (n === 0) for (const pong of range(3)) await send(new Pong(pong));
        return n;
      }),
      flowOf(Pong, () => asking.opened.then(() => bus.conduit.ask(new Question(1))), {
        name: 'asker',
        capacity: 1,
      }),
    ]);
    await bus.conduit.send(new Question(0));
    await settle();
    asking.open();
    await bus.nexus.idle();
    expect(bus.nexus.stats().flows.asker).toMatchObject({ handled: 3, deadLettered: 0 });
  });

  test('a runaway cycle meets maxWaiting', async () => {
    const { conduit, nexus, letters } = await startBus(
      [
        flowOf(
          Ping,
          async ({ n }, { send }) => {
            while (n === 0) await send(new Ping(1));
          },
          { capacity: 1 },
        ),
      ],
      { maxWaiting: 50 },
    );
    await conduit.send(new Ping(0));
    await nexus.idle();
    expect(letters).toMatchObject([{ error: { code: 'BUS_FULL' } }]);
    expect(nexus.stats().sent).toBe(52);
  });
});

describe('waiting for an outcome', () => {
  const countDown = async (concurrency: number, depth: number) => {
    const bus = await startBus([
      flowOf(
        Question,
        async ({ n }): Promise<number> =>
          n === 0 ? 0 : 1 + (await bus.conduit.ask(new Question(n - 1))),
        { name: 'self', concurrency },
      ),
    ]);
    return bus.conduit.ask(new Question(depth));
  };

  test('a flow may ask itself while it has a slot to spare', async () => {
    expect(await countDown(4, 3)).toBe(3);
  });

  test.each([1, 3])('and is refused when all %i are held', async (concurrency) => {
    expect(await failureOf(countDown(concurrency, concurrency))).toMatchObject({
      code: 'DEADLOCK',
      message: expect.stringContaining('self waits on self'),
    });
  });

  test('a slot held by a delivery that will end is no deadlock', async () => {
    const busy = gate<number>();
    const answer = ({ n }: Question): unknown =>
      [busy.opened, undefined, 7][n] ?? bus.conduit.ask(new Question(2));
    const bus = await startBus([flowOf(Question, answer, { concurrency: 2 })]);
    await bus.conduit.send(new Question(0));
    const asked = bus.conduit.ask(new Question(1));
    expect(await stateOf(asked)).toBe('pending');
    busy.open(0);
    expect(await asked).toBe(7);
  });

  test('of many that ask their own flow at once, only the one in the last slot is refused', async () => {
    const all = gate();
    const answer = ({ n }: Question): unknown =>
      n === 0 ? 1 : all.opened.then(() => bus.conduit.ask(new Question(0)));
    const bus = await startBus([flowOf(Question, answer, { concurrency: 300 })]);
    const asked = range(300).map(() => bus.conduit.ask(new Question(1)).catch(({ code }) => code));
    while (bus.nexus.stats().flows.Handler!.running < 300) await settle();
    all.open();
    expect(await Promise.all(asked)).toEqual([...Array(299).fill(1), 'DEADLOCK']);
  });

  test("a hook that a flow's send calls is no part of that flow", async () => {
    const outcome = gate();
    const bus = await startBus([flowOf(Ping, ({ n }, { send }) => n || send(new Pong()))], {
      onUnrouted: (): unknown =>
        bus.conduit.sendAndWait(new Ping(1)).then(outcome.open, outcome.fail),
    });
    await bus.conduit.send(new Ping(0));
    await expect(outcome.opened).resolves.toBeUndefined();
  });

  test('two flows that wait on each other are named', async () => {
    const bus = await startBus([
      flowOf(Ping, () => bus.conduit.sendAndWait(new Pong()), { name: 'orders' }),
      flowOf(Pong, () => bus.conduit.sendAndWait(new Ping()), { name: 'stock' }),
    ]);
    const { errors } = await failureOf(bus.conduit.sendAndWait(new Ping()));
    expect(errors[0]).toMatchObject({
      code: 'DEADLOCK',
      message: expect.stringContaining('stock waits on orders waits on stock'),
    });
    expect(bus.nexus.stats().sent).toBe(2);
  });

  test('a follow-up that needs the waiting flow ends the wait, and is still delivered', async () => {
    const seen: unknown[] = [];
    const bus = await startBus([
      flowOf(Ping, async ({ n }) =>
        seen.push(n === 0 ? (await failureOf(bus.conduit.sendAndWait(new Pong()))).code : n),
      ),
      flowOf(Pong, (_, { send }) => send(new Ping(1))),
    ]);
    await bus.conduit.sendAndWait(new Ping(0));
    expect(seen).toEqual(['DEADLOCK', 1]);
  });

  test('a held key is a deadlock, and another key is not', async () => {
    const answer = ({ n, key }: Question): unknown =>
      n === 0 ? bus.conduit.ask(new Question(1, 'b')) : key;
    const bus = await startBus([
      flowOf(Question, answer, { concurrency: 8, key: ({ key }) => key }),
    ]);
    expect(await bus.conduit.ask(new Question(0, 'a'))).toBe('b');
    expect(await failureOf(bus.conduit.ask(new Question(0, 'b')))).toMatchObject({
      code: 'DEADLOCK',
    });
  });

  test('a batch flow on the cycle is seen too', async () => {
    class Batches extends BatchFlow.of(Pong) {
      handleBatch(): Promise<number> {
        return bus.conduit.ask(new Question(1));
      }
    }
    const bus = await startBus([
      Batches,
      flowOf(Question, () => bus.conduit.sendAndWait(new Pong())),
    ]);
    expect(await failureOf(bus.conduit.ask(new Question(0)))).toMatchObject({
      errors: [{ code: 'DEADLOCK' }],
    });
  });
});
