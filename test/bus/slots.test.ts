// A slot serves one attempt after another. No attempt may get another's outcome.
import { gate, range, settle } from '../support/async';
import { failureOf, flowOf, Ping, startBus } from '../support/bus';

test.each(['open', 'fail'] as const)(
  'a late answer (%s) from an attempt that timed out ends no other',
  async (answer) => {
    const gates = [gate(), gate()];
    const { conduit, nexus, letters } = await startBus([
      flowOf(Ping, ({ n }) => gates[n]!.opened, { name: 'slow', timeoutMs: 100 }),
    ]);
    jest.useFakeTimers();
    await conduit.sendAll([new Ping(0), new Ping(1)]);
    await jest.advanceTimersByTimeAsync(100);
    gates[0]![answer](undefined);
    await jest.advanceTimersByTimeAsync(1);
    expect(nexus.stats().flows.slow).toMatchObject({ running: 1, handled: 0, deadLettered: 1 });
    gates[1]!.open();
    await nexus.idle();
    expect([nexus.stats().flows.slow!.handled, letters.length]).toEqual([1, 1]);
  },
);

test('through wide bursts that end out of order, each attempt has its own outcome', async () => {
  let gates = range(200).map(() => gate());
  const { conduit, nexus } = await startBus([
    flowOf(Ping, ({ n }) => gates[n]!.opened, { name: 'wide', concurrency: 200 }),
  ]);
  for (const round of range(3)) {
    gates = range(200).map(() => gate());
    const failures = range(200).map((n) => failureOf(conduit.sendAndWait(new Ping(n))));
    await settle();
    expect(nexus.stats().flows.wide).toMatchObject({ running: 200, deadLettered: round * 200 });
    for (const n of range(200).map((n) => (n * 77) % 200)) gates[n]!.fail(n);
    expect((await Promise.all(failures)).flatMap(({ errors }) => errors)).toEqual(range(200));
  }
});

test('stop gives the running pulses oldest first, though a later one has an earlier slot', async () => {
  const gates = range(3).map(() => gate());
  const { conduit, nexus } = await startBus([
    flowOf(Ping, ({ n }) => gates[n]!.opened, { concurrency: 2 }),
  ]);
  await conduit.sendAll(range(3).map((n) => new Ping(n)));
  gates[0]!.open();
  await settle();
  const { undelivered } = await nexus.stop({ timeoutMs: 0 });
  expect(undelivered.map(({ pulse }) => (pulse as Ping).n)).toEqual([1, 2]);
});

test('a handle that is replaced after start is the one that runs', async () => {
  const flow = flowOf(Ping, () => {});
  const { conduit, container } = await startBus([flow]);
  await conduit.sendAndWait(new Ping(1));
  const spy = jest.spyOn(container.get(flow[0]), 'handle');
  await conduit.sendAndWait(new Ping(2));
  expect(spy.mock.calls.map(([pulse]) => pulse)).toEqual([new Ping(2)]);
});
