import { Query } from 'pulsebus';
import { managesPulses } from '../../conformance/managing';
import { gate, stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../../support/bus';

managesPulses();

test('whoever waits for a cancelled pulse is rejected with CANCELLED', async () => {
  class Question extends Query<number> {}
  const { conduit, nexus } = await startBus([
    flowOf(Question, () => 1, { name: 'answers' }),
    flowOf(Ping, (_, { send }) => send(new Pong())),
    flowOf(Pong, () => {}, { name: 'pongs' }),
  ]);
  for (const flow of ['answers', 'pongs']) nexus.pause(flow);
  const waits = [conduit.ask(new Question()), conduit.sendAndWait(new Ping())].map(failureOf);
  expect(await stateOf(Promise.race(waits))).toBe('pending');
  expect(await nexus.pending.cancel({ all: true })).toBe(2);
  expect(await Promise.all(waits)).toMatchObject([{ code: 'CANCELLED' }, { code: 'CANCELLED' }]);
});

test('a cancelled pulse frees its key and its room', async () => {
  const [failed, got] = [gate(), [] as number[]];
  const handle = ({ n }: Ping) =>
    n === 0 ? (failed.open(), Promise.reject(new Error('no'))) : got.push(n);
  const retry = { attempts: 2, delayMs: 3_600_000 };
  const { conduit, nexus } = await startBus([
    flowOf(Ping, handle, { key: () => 'k', capacity: 1, retry }),
  ]);
  await conduit.send(new Ping(0), { tag: 'first' });
  await failed.opened;
  await conduit.send(new Ping(1), { tag: 'second' });
  const third = conduit.send(new Ping(2));
  expect(await stateOf(third)).toBe('pending');
  await nexus.pending.cancel({ tag: 'second' });
  await third;
  await nexus.pending.cancel({ tag: 'first' });
  await nexus.idle();
  expect(got).toEqual([2]);
});

test('a filter by class takes its subclasses, and a flow can be named by its class', async () => {
  class Loud extends Ping {}
  const flow = flowOf(Ping, () => {});
  const { conduit, nexus } = await startBus([flow]);
  await conduit.sendAll([new Ping(), new Loud()], { delayMs: 1e6 });
  expect(await nexus.pending.count({ type: Ping, flow: flow[0] })).toBe(2);
  expect(await nexus.pending.count({ type: Loud })).toBe(1);
});

test('what needs a transport, or a start, says so', async () => {
  const { conduit, nexus } = makeBus([flowOf(Ping, () => {}, { name: 'pings' })]);
  await conduit.send(new Ping(), { tag: 'a' });
  expect(await failureOf(nexus.pending.cancel({ tag: 'a' }))).toMatchObject({
    code: 'BUS_NOT_STARTED',
  });
  await nexus.start();
  await expect(nexus.pauseEverywhere('pings')).rejects.toThrow('is not durable');
  await expect(nexus.pending.cancel({ tag: 'a' }, { transaction: {} })).rejects.toThrow(
    'needs a transport',
  );
});

test('with no transport, the fleet is this process', async () => {
  const { conduit, nexus } = await startBus([
    flowOf(Ping, () => Promise.reject(new Error('no')), { name: 'pings' }),
  ]);
  await conduit.send(new Ping());
  await nexus.idle();
  nexus.pause('pings');
  await conduit.send(new Ping());
  await conduit.send(new Ping(), { delayMs: 1e6 });
  expect(await nexus.fleet()).toMatchObject({
    processes: [{ pid: process.pid, flows: ['pings'], problems: [] }],
    flows: {
      pings: { waiting: 1, delayed: 1, running: 0, deadLetters: 1, paused: true, consumers: 1 },
    },
  });
});
