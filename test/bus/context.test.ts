import { AsyncLocalStorage } from 'node:async_hooks';
import { BatchFlow, type FlowContext } from 'pulsebus';
import { gate, settle } from '../support/async';
import { flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';
import { runScript } from '../support/process';

const user = new AsyncLocalStorage<string>();

test("each delivery runs in its own sender's context: early, queued, waiting, delayed or retried", async () => {
  const seen: unknown[] = [];
  const done = gate();
  const handle = async ({ n }: Ping, { attempt }: FlowContext) => {
    const before = user.getStore();
    await settle();
    if (attempt === 1) throw new Error('once');
    if (seen.push([n, before, user.getStore()]) === 5) done.open();
  };
  const { conduit, nexus } = makeBus([
    flowOf(Ping, handle, { capacity: 1, retry: { attempts: 2, delayMs: 1 } }),
  ]);
  await user.run('early', () => conduit.send(new Ping(0)));
  await user.run('starter', () => nexus.start());
  void user.run('ann', () => conduit.send(new Ping(1)));
  void conduit.send(new Ping(2));
  void user.run('bob', () => conduit.send(new Ping(3)));
  void user.run('later', () => conduit.send(new Ping(4), { delayMs: 1 }));
  await done.opened;
  expect(seen).toEqual(
    ['early', 'ann', undefined, 'bob', 'later'].map((name, n) => [n, name, name]),
  );
});

test('what one flow enters, no other delivery sees', async () => {
  const seen: unknown[] = [];
  const meddle = () => (seen.push(user.getStore()), user.enterWith('meddler'));
  const { conduit, nexus } = await startBus([
    flowOf(Ping, meddle),
    flowOf(Ping, meddle),
    flowOf(Ping, meddle, { inheritContext: false }),
  ]);
  await conduit.sendAll([new Ping(), new Ping()]);
  await nexus.idle();
  expect(seen).toEqual(Array(6).fill(undefined));
});

test('inheritContext: false runs in the context of start, and keeps the correlation', async () => {
  const seen: unknown[] = [];
  const bus = makeBus([
    flowOf(Ping, () => (seen.push(user.getStore()), bus.conduit.send(new Pong())), {
      inheritContext: false,
    }),
    flowOf(Pong, (_, { correlationId }) => seen.push(correlationId)),
  ]);
  await user.run('starter', () => bus.nexus.start());
  await user.run('transaction', () =>
    bus.conduit.sendAndWait(new Ping(), { correlationId: 'chain' }),
  );
  expect(seen).toEqual(['starter', 'chain']);
});

test("a batch runs in the context of start, with its own correlation, and joins every member's chain", async () => {
  const seen: Record<string, unknown> = {};
  class Batches extends BatchFlow.of(Ping) {
    handleBatch(pings: Ping[], { correlationId, send }: FlowContext) {
      Object.assign(seen, { size: pings.length, user: user.getStore(), correlationId });
      return send(new Pong());
    }
  }
  const followUp = (_: Pong, { correlationId }: FlowContext) =>
    settle().then(() => (seen.followUp = correlationId));
  const { conduit, nexus } = makeBus([Batches, flowOf(Pong, followUp)]);
  await user.run('starter', () => nexus.start());
  const pings = [new Ping(), new Ping()];
  const waited = pings.map((ping) =>
    user.run('sender', () => conduit.sendAndWait(ping).then(() => seen.followUp)),
  );
  expect(await Promise.all(waited)).toEqual([seen.correlationId, seen.correlationId]);
  expect(seen).toMatchObject({
    size: 2,
    user: 'starter',
    correlationId: expect.stringMatching(/^[\da-f-]{36}$/),
  });
  expect(pings.map(({ pulseId }) => pulseId)).not.toContain(seen.correlationId);
});

test('a send to another bus begins a chain of its own', async () => {
  const seen = gate<FlowContext>();
  const other = await startBus([flowOf(Pong, (_, context) => seen.open(context))]);
  const pong = new Pong();
  const { conduit } = await startBus([flowOf(Ping, () => other.conduit.send(pong))]);
  await conduit.send(new Ping());
  expect(await seen.opened).toMatchObject({ correlationId: pong.pulseId, causationId: undefined });
});

test('asyncContext: false turns on no async hook', async () => {
  const { stdout } = await runScript('test/fixtures/no-hooks.ts');
  expect(JSON.parse(stdout)).toEqual({
    resources: 0,
    storageCalls: 0,
    followUpHasCause: true,
    conduitSendHasCause: false,
  });
});

test('a bus that runs no flow puts no tax on promises', async () => {
  const { stdout } = await runScript('test/fixtures/no-flows.ts');
  expect(JSON.parse(stdout)).toEqual({ hooked: false });
});

test('promises are taxed only while an attempt runs, and each attempt still knows its sends', async () => {
  const { stdout, stderr } = await runScript('test/fixtures/resting-hooks.ts');
  const needsHooks = Number.parseInt(process.versions.node) < 24;
  const round = { before: false, during: needsHooks, isFollowUp: true, isLateFollowUp: false };
  expect({ stderr, rounds: JSON.parse(stdout) }).toEqual({
    stderr: '',
    rounds: [round, round, round],
  });
});

test('what outlives the attempt for a log line makes no more pulses of its lines', async () => {
  const { stdout } = await runScript('test/fixtures/late-echo.ts');
  expect(JSON.parse(stdout)).toEqual(['first', 'last']);
});

test('nothing outlives its delivery: not a chain, a scope, a signal or a key', async () => {
  const { stdout, stderr, code } = await runScript('test/fixtures/retention.ts', [], {
    nodeArgs: ['--expose-gc'],
  });
  expect({ stderr, code, ...JSON.parse(stdout) }).toEqual({
    stderr: '',
    code: 0,
    watched: 3000,
    alive: 0,
  });
});
