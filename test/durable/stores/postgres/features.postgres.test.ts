import { AsyncLocalStorage } from 'node:async_hooks';
import { deferSends, type FlowContext } from 'pulsebus';
import { Double, Task } from '../../../conformance/scripted';
import { scriptedModule, stage } from '../../../conformance/stage';
import { range, stateOf } from '../../../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../../../support/bus';
import { subject, until, usePostgres } from './support';

const postgres = usePostgres();
const current = new AsyncLocalStorage<object>();
const ambient = () => postgres.bus({ transactions: { current: () => current.getStore() } });

async function inTransaction(end: 'COMMIT' | 'ROLLBACK', work: () => Promise<unknown>) {
  const client = await postgres.pool().connect();
  await client.query('BEGIN');
  try {
    await current.run({ executeSql: client.query.bind(client) }, work);
  } finally {
    await client.query(end);
    client.release();
  }
}

test('a subscription sees a pulse after its commit, and never after a rollback', async () => {
  const { conduit, nexus } = await startBus([], ambient());
  const first = nexus.waitFor(Ping);
  await inTransaction('ROLLBACK', () => conduit.send(new Ping(-1)));
  await inTransaction('COMMIT', async () => {
    await conduit.send(new Ping(1));
    await nexus.idle();
    expect(await stateOf(first)).toBe('pending');
  });
  expect([(await first).n, nexus.stats().unrouted]).toEqual([1, 0]);
});

describe.each([
  ['an inline flow', {}],
  ['a worker flow', { worker: scriptedModule }],
])('%s', (_, flow) => {
  test('answers ask and sendAndWait inside a transaction, and its sends do not join that', async () => {
    const { conduit, events } = await stage({ flow, bus: ambient });
    await inTransaction('ROLLBACK', async () => {
      expect(await conduit.ask(new Double(21))).toBe(42);
      await conduit.sendAndWait(new Task('a'));
      expect(events()).toEqual(['begin a', 'end a']);
    });
  });

  test('that is durable gets what commits, in key order, with retries', async () => {
    const { conduit, nexus, reports } = await stage(
      { flow: { ...flow, durable: true }, bus: ambient },
      { key: 'label', concurrency: 4, retry: { attempts: 2, delayMs: 5 } },
    );
    await inTransaction('ROLLBACK', () => conduit.send(new Task('a', { payload: -1 })));
    const tasks = range(4).map((payload) => new Task('a', { payload, failures: payload % 2 }));
    await inTransaction('COMMIT', () => conduit.sendAll(tasks));
    await nexus.idle();
    expect(reports.flatMap(({ details }) => details.payload ?? [])).toEqual([0, 1, 1, 2, 3, 3]);
  });
});

test('sendAndWait stores its pulse outside the current transaction', async () => {
  const handle = jest.fn();
  const { conduit, nexus } = await startBus([subject(handle)], ambient());
  await inTransaction('ROLLBACK', () => conduit.sendAndWait(new Ping()));
  await nexus.idle();
  expect(handle).toHaveBeenCalledTimes(1);
});

test('deferSends round a transaction, or inside one, sends only what commits', async () => {
  const got: number[] = [];
  const { conduit, nexus } = await startBus([subject(({ n }) => got.push(n))], ambient());
  const send = (n: number) => () => conduit.send(new Ping(n));
  await deferSends(() => inTransaction('COMMIT', send(1)));
  await inTransaction('COMMIT', () => deferSends(send(2)));
  await inTransaction('ROLLBACK', () => deferSends(send(-1)));
  const failed = deferSends(async () => {
    await inTransaction('ROLLBACK', send(-2));
    throw new Error('undone');
  });
  await failureOf(failed);
  await nexus.idle();
  expect(got).toEqual([1, 2]);
});

test("a transactional flow's sends end with its attempt, from inside deferSends too", async () => {
  const got: number[] = [];
  const handle = async (_: Ping, { attempt, send }: FlowContext) => {
    await deferSends(() => send(new Pong(attempt)));
    await deferSends(() => conduit.send(new Pong(10 * attempt)));
    if (attempt === 1) throw new Error('undone');
  };
  const { conduit, nexus } = await startBus(
    [
      subject(handle, { transactional: true, retry: { attempts: 2, delayMs: 0 } }),
      flowOf(Pong, ({ n }) => got.push(n), { durable: true, name: 'pongs' }),
    ],
    postgres.bus(),
  );
  await conduit.send(new Ping());
  await nexus.idle();
  expect(got).toEqual([2, 20]);
});

test('a pulse that is withdrawn before its commit reaches only the durable flows', async () => {
  const [durable, memory] = [jest.fn(), jest.fn()];
  const { conduit, nexus, letters } = await startBus(
    [subject(durable), flowOf(Ping, memory, { name: 'memory' })],
    ambient(),
  );
  const cancel = new AbortController();
  await inTransaction('COMMIT', async () => {
    await conduit.send(new Ping(), { signal: cancel.signal, withdrawOnAbort: true });
    cancel.abort();
  });
  await nexus.idle();
  expect(durable).toHaveBeenCalledTimes(1);
  expect([memory.mock.calls, letters]).toMatchObject([[], [{ flow: 'memory', reason: 'dropped' }]]);
});

test('only its caller joins the transaction that start is called in, and no schedule or flow', async () => {
  const got = new Set<number>();
  const schedules = [{ name: 'poll', everyMs: 20, pulse: () => new Ping(1) }];
  const flows = [
    subject(({ n }, { send }) => send(new Pong(n))),
    flowOf(Pong, ({ n }) => got.add(n)),
  ];
  const { conduit, nexus, letters } = makeBus(flows, { ...ambient(), schedules });
  await inTransaction('ROLLBACK', async () => {
    await nexus.start();
    await conduit.send(new Ping(-1));
  });
  await until(() => got.size > 0 || letters.length > 0 || !nexus.health().ok);
  await nexus.stop();
  expect([[...got], letters]).toEqual([[1], []]);
});
