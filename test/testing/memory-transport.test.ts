import { AsyncLocalStorage } from 'node:async_hooks';
import { RetryLater, type FlowContext } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { subject } from '../conformance/store';
import { gate } from '../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

const DAY = 86_400_000;

describe('advance', () => {
  test('goes step by step through delays, follow-ups, retries and later tries', async () => {
    const transport = memoryTransport();
    const runs: string[] = [];
    const remind = ({ n }: Ping, { send, attempt, postponed }: FlowContext) => {
      runs.push(`${n}/${attempt}/${postponed}`);
      if (n === 1 && attempt === 1) throw new Error('down');
      if (n === 2 && postponed === 0) throw new RetryLater(DAY);
      return send(new Pong(n));
    };
    const relay = flowOf(Pong, ({ n }, { send }) => send(new Ping(n + 1), { delayMs: DAY }));
    const retry = { attempts: 2, delayMs: DAY, jitter: false };
    const { conduit } = await startBus([subject(remind, { retry }), relay], { transport });
    await conduit.send(new Ping(0), { delayMs: DAY });
    await transport.advance(DAY - 60_000);
    expect(runs).toEqual([]);
    await transport.advance(60_000);
    expect(runs).toEqual(['0/1/0']);
    await transport.advance(4.5 * DAY);
    expect(runs).toEqual(['0/1/0', '1/1/0', '1/2/0', '2/1/0', '2/1/1']);
  });

  test('moves through a rate limit', async () => {
    const transport = memoryTransport();
    const handle = jest.fn();
    const { conduit } = await startBus([subject(handle, { rateLimit: { limit: 1, perMs: DAY } })], {
      transport,
    });
    await conduit.sendAll([new Ping(), new Ping(), new Ping()]);
    await transport.advance(1.5 * DAY);
    expect(handle).toHaveBeenCalledTimes(2);
  });

  test('ends the duplicate window, and what fell due with no bus runs at the next start', async () => {
    const transport = memoryTransport();
    const got: number[] = [];
    const start = () => startBus([subject(({ n }) => got.push(n))], { transport });
    const first = await start();
    await first.conduit.send(new Ping(1), { id: 'a', delayMs: DAY });
    await first.nexus.stop();
    await transport.advance(2 * DAY);
    const { conduit, nexus } = await start();
    await conduit.send(new Ping(2), { id: 'a' });
    await nexus.idle();
    expect(got).toEqual([1, 2]);
  });

  test('makes no running bus seem dead, and no stopped one seem alive', async () => {
    const transport = memoryTransport();
    const got: number[] = [];
    const newer = flowOf(Pong, ({ n }) => got.push(n), { name: 'subject', durable: true });
    const next = await startBus([newer], { transport });
    const old = await startBus([subject()], { transport });
    await next.conduit.send(new Pong(1), { delayMs: DAY });
    await next.conduit.send(new Pong(2), { delayMs: 2 * DAY });
    await transport.advance(DAY);
    expect((await old.nexus.fleet()).processes).toHaveLength(2);
    await next.nexus.stop();
    await transport.advance(DAY);
    expect({ got, letters: old.letters }).toMatchObject({ got: [1], letters: [{ attempts: 0 }] });
  });

  test('refuses what is no span', async () => {
    await expect(memoryTransport().advance(-1)).rejects.toThrow('"ms" takes a finite number');
  });
});

test('fake timers move its clock, and it leaves none of them running', async () => {
  jest.useFakeTimers();
  const handle = jest.fn();
  const { conduit, nexus } = await startBus([subject(handle)], { transport: memoryTransport() });
  await conduit.send(new Ping(), { delayMs: 40 * DAY });
  await jest.advanceTimersByTimeAsync(40 * DAY - 1);
  expect(handle).not.toHaveBeenCalled();
  await jest.advanceTimersByTimeAsync(1);
  expect(handle).toHaveBeenCalledTimes(1);
  await nexus.idle();
  await jest.runAllTimersAsync();
  await nexus.stop();
});

describe('a transaction', () => {
  async function start(transport = memoryTransport()) {
    const got: string[] = [];
    const flows = [
      subject(({ n }) => got.push(`durable ${n}`)),
      flowOf(Ping, ({ n }) => got.push(`memory ${n}`)),
    ];
    return { got, transport, ...(await startBus(flows, { transport })) };
  }

  test('that rolls back sends only what did not name it', async () => {
    const { conduit, nexus, transport, got } = await start();
    const signUp = transport.transaction(async (transaction) => {
      await conduit.send(new Ping(1), { transaction });
      await conduit.send(new Ping(2), { transaction: { of: 'an ORM' } });
      await conduit.send(new Ping(3));
      throw new Error('taken');
    });
    await expect(signUp).rejects.toThrow('taken');
    await nexus.idle();
    expect(got.sort()).toEqual(['durable 3', 'memory 3']);
  });

  test('counts a duplicate of its own send', async () => {
    const { conduit, nexus, transport } = await start();
    await transport.transaction(async (transaction) => {
      for (const n of [1, 2]) await conduit.send(new Ping(n), { transaction, id: 'same' });
    });
    await nexus.idle();
    expect(nexus.health().duplicates).toBe(1);
  });

  test('sends nothing until it commits, and is joined by "current"', async () => {
    const current = new AsyncLocalStorage<object>();
    const { conduit, nexus, transport, got } = await start(
      memoryTransport({ transactions: { current: () => current.getStore() } }),
    );
    const result = await transport.transaction(async () => {
      await current.run({}, () => conduit.send(new Ping(1)));
      await nexus.idle();
      return [...got];
    });
    await nexus.idle();
    expect({ before: result, after: got.sort() }).toEqual({
      before: [],
      after: ['durable 1', 'memory 1'],
    });
  });

  test('is refused outside transport.transaction, and once it has ended', async () => {
    const { conduit, transport } = await start();
    for (const transaction of [{}, await transport.transaction((handle) => handle)]) {
      expect(await failureOf(conduit.send(new Ping(), { transaction }))).toMatchObject({
        code: 'INVALID_TRANSACTION',
        message: expect.stringContaining('transport.transaction'),
      });
    }
  });
});

describe('a transactional flow', () => {
  test("commits its sends with its end, in the application's own transaction", async () => {
    const handles: unknown[] = [];
    const transport = memoryTransport({ transactions: { run: (work) => work('own') } });
    const got: number[] = [];
    const handle = async (_: Ping, { send, attempt, transaction }: FlowContext) => {
      handles.push(transaction);
      await send(new Pong(attempt));
      if (attempt === 1) throw new Error('no');
    };
    const { conduit, nexus } = await startBus(
      [
        subject(handle, { transactional: true, retry: { attempts: 2, delayMs: 0 } }),
        flowOf(Pong, ({ n }) => got.push(n)),
      ],
      { transport },
    );
    await conduit.send(new Ping());
    await nexus.idle();
    expect({ handles, got }).toEqual({ handles: ['own', 'own'], got: [2] });
  });

  test('uses no attempt and no time while its transaction does not open, and health says why', async () => {
    let isRefused = true;
    const run = async (work: (transaction: unknown) => Promise<unknown>) => {
      if (isRefused) throw new Error('password authentication failed');
      return work({});
    };
    const transport = memoryTransport({ transactions: { run } });
    const handled = gate<number>();
    const flow = subject((_, { attempt }) => handled.open(attempt), { transactional: true });
    const { conduit, nexus, letters } = await startBus([flow], { transport });
    await conduit.send(new Ping());
    await transport.advance(60_000);
    expect(nexus.health().problems).toEqual([expect.stringContaining('password authentication')]);
    isRefused = false;
    await transport.advance(60_000);
    expect({ attempt: await handled.opened, letters }).toEqual({ attempt: 1, letters: [] });
    expect(nexus.health().ok).toBe(true);
  });
});
