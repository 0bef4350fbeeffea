// Queues change form as they grow, shrink and lose members from the middle. None of it may show.
import { gate, range, settle } from '../support/async';
import { failureOf, flowOf, Ping, startBus } from '../support/bus';

const scrambled = (count: number) => range(count).map((n) => (n * 7919) % count);

test('thousands of delays come due in order, twice over', async () => {
  const seen: number[] = [];
  const { conduit } = await startBus([flowOf(Ping, ({ n }) => seen.push(n))]);
  jest.useFakeTimers();
  for (const round of [1, 2]) {
    for (const n of scrambled(3000)) void conduit.send(new Ping(n), { delayMs: n + round });
    await jest.advanceTimersByTimeAsync(3010);
    expect(seen.splice(0)).toEqual(range(3000));
  }
});

test('thousands of priorities, on both sides of 0, leave highest first', async () => {
  const seen: number[] = [];
  const { conduit, nexus } = await startBus([flowOf(Ping, ({ n }) => seen.push(n))]);
  for (const n of scrambled(3000)) void conduit.send(new Ping(n), { priority: 1500 - n });
  await nexus.idle();
  expect(seen).toEqual(range(3000));
});

test('when most waiting senders abort, the rest still get room oldest first', async () => {
  const [seen, admitted]: [number[], number[]] = [[], []];
  const { conduit, nexus, letters } = await startBus([
    flowOf(Ping, ({ n }) => seen.push(n), { name: 'slow', capacity: 1 }),
  ]);
  nexus.pause('slow');
  const controller = new AbortController();
  const stays = (n: number) => n < 2 || n % 10 === 0;
  const sends = range(2000).map((n) =>
    stays(n)
      ? conduit.send(new Ping(n)).then(() => admitted.push(n))
      : failureOf(conduit.send(new Ping(n), { signal: controller.signal })),
  );
  controller.abort();
  await settle();
  expect(admitted).toEqual([0]);
  nexus.resume('slow');
  await Promise.all([...sends, nexus.idle()]);
  const kept = range(2000).filter(stays);
  expect([seen, admitted, letters.length]).toEqual([kept, kept, 2000 - kept.length]);
});

test("'drop-oldest' finds the oldest after many later pulses have passed it", async () => {
  const { conduit, nexus, letters } = await startBus([
    flowOf(Ping, ({ n }) => n === 0 && gate().opened, {
      name: 'lossy',
      capacity: 3,
      concurrency: 2,
      whenFull: 'drop-oldest',
      key: ({ n }) => (n < 3 ? 'stuck' : n),
    }),
  ]);
  for (const n of range(3)) await conduit.send(new Ping(n));
  for (const n of range(50)) await conduit.sendAndWait(new Ping(100 + n));
  nexus.pause('lossy');
  for (const n of range(4)) await conduit.send(new Ping(10 + n));
  expect(letters.map(({ pulse }) => (pulse as Ping).n)).toEqual([1, 2, 10]);
});

test('stop gives what still waits in the order sent, whatever its priority', async () => {
  const { conduit, nexus } = await startBus([flowOf(Ping, () => {}, { name: 'paused' })]);
  nexus.pause('paused');
  for (const n of range(9)) await conduit.send(new Ping(n), { priority: (n % 3) - 1 });
  const { undelivered } = await nexus.stop();
  expect(undelivered.map(({ pulse }) => (pulse as Ping).n)).toEqual(range(9));
});
