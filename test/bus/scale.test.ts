import { BatchFlow, Flow, Pulse, Query } from 'pulsebus';
import { range, settle } from '../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

test('a flow is asked only about the classes that it names, unless it has its own canHandle', async () => {
  const types = range(50).map(() => class extends Pulse {});
  const asked = jest.fn(() => false);
  class Custom extends Flow.of(Ping) {
    override canHandle = asked;
    handle() {}
  }
  const { conduit, nexus } = await startBus([
    Custom,
    ...types.map((type) => flowOf(type, () => {})),
    flowOf(Pulse, () => {}, { name: 'all' }),
  ]);
  for (const Type of types) await conduit.sendAndWait(new (class extends Type {})());
  const handled = Object.values(nexus.stats().flows).map(({ handled }) => handled);
  expect(handled).toEqual([0, ...types.map(() => 1), 50]);
  expect(asked).toHaveBeenCalledTimes(50);
});

test.each(['awaited', 'left'])('sendAndWait may nest 10,000 deep: %s', async (how) => {
  const page = ({ n }: Ping) => {
    const inner = n > 0 ? conduit.sendAndWait(new Ping(n - 1)) : undefined;
    return how === 'awaited' ? inner : undefined;
  };
  const { conduit, nexus } = await startBus([
    flowOf(Ping, page, { name: 'a', concurrency: Infinity }),
  ]);
  await conduit.sendAndWait(new Ping(9999));
  expect(nexus.stats().flows.a!.handled).toBe(10_000);
});

test('a deadlock is found behind a nested call that its flow has left', async () => {
  const { conduit } = await startBus([
    flowOf(Ping, ({ n }) => (n === 0 ? conduit.sendAndWait(new Pong(0)) : undefined)),
    flowOf(
      Pong,
      async ({ n }, { send }) => {
        if (n === 0) conduit.sendAndWait(new Pong(1)).catch(() => {});
        else await send(new Ping(1));
      },
      { concurrency: 2 },
    ),
  ]);
  const { errors } = await failureOf(conduit.sendAndWait(new Ping(0)));
  expect(errors).toMatchObject([{ code: 'DEADLOCK' }]);
});

test("each caller in a batch waits for the batch's follow-ups, and hears of their failure", async () => {
  class Batches extends BatchFlow.of(Ping) {
    handleBatch = () => conduit.send(new Pong());
  }
  const { conduit } = await startBus([
    Batches,
    flowOf(Pong, () => settle().then(() => Promise.reject('late'))),
  ]);
  const calls = range(5).map((n) => failureOf(conduit.sendAndWait(new Ping(n))));
  expect((await Promise.all(calls)).map(({ errors }) => errors)).toEqual(
    range(5).map(() => ['late']),
  );
});

test('two attempts may each ask their own flow many times, while a third slot is free', async () => {
  class Part extends Query<number> {}
  class Both extends Flow.of(Ping, Part) {
    async handle(pulse: Pulse) {
      if (pulse instanceof Ping) await Promise.all(range(500).map(() => conduit.ask(new Part())));
      return 1;
    }
  }
  const { conduit, nexus } = await startBus([[Both, { concurrency: 3 }]]);
  await Promise.all([conduit.sendAndWait(new Ping()), conduit.sendAndWait(new Ping())]);
  expect(nexus.stats().flows.Both!.handled).toBe(1002);
});
