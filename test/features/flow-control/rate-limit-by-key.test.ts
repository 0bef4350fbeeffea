import { BatchFlow, flow, Flow, Pulse, type FlowContext, type FlowOptions } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { range } from '../../support/async';
import { failureOf, flowOf, startBus } from '../../support/bus';
import { advance, sleep } from './support';

class Call extends Pulse {
  constructor(
    readonly tenant: string,
    readonly n = 0,
  ) {
    super();
  }
}

const calls = (tenant: string, count: number) => range(count).map((n) => new Call(tenant, n));

async function limited(
  options: FlowOptions<Call> = {},
  work?: (call: Call, context: FlowContext) => unknown,
  maxWaiting?: number,
) {
  const runs: string[] = [];
  const handle = (call: Call, context: FlowContext) => {
    runs.push(`${call.tenant}${call.n}@${Date.now()}`);
    return work?.(call, context);
  };
  const rateLimit = { limit: 1, perMs: 100, key: 'tenant' as const };
  return {
    runs,
    ...(await startBus([flowOf(Call, handle, { name: 'a', rateLimit, ...options })], {
      maxWaiting,
    })),
  };
}

test('each key has its own allowance', async () => {
  const { conduit, runs } = await limited();
  await conduit.sendAll([...calls('a', 3), ...calls('b', 2)]);
  await advance(200);
  expect(runs).toEqual(['a0@0', 'b0@0', 'a1@100', 'b1@100', 'a2@200']);
});

test('keys within their limits take turns at a busy flow', async () => {
  const rateLimit = { limit: 100, perMs: 100, key: ({ tenant }: Call) => tenant };
  const { conduit, runs } = await limited({ rateLimit }, () => sleep(1));
  await conduit.sendAll([...calls('a', 50), ...calls('b', 1)]);
  await advance(2);
  expect(runs).toContainEqual(expect.stringMatching(/^b0/));
});

test('a key that is over its limit slows its own senders alone, and is no problem', async () => {
  const { conduit, nexus, runs } = await limited({
    capacity: 2,
    rateLimit: { limit: 1, perMs: 60_000, key: 'tenant' },
  });
  let sent = 0;
  for (const call of calls('a', 10)) void conduit.send(call).then(() => sent++);
  await advance(20_000);
  await conduit.sendAll(calls('b', 3));
  await advance(0);
  expect({ sent, runs }).toEqual({ sent: 3, runs: ['a0@0', 'b0@20000'] });
  expect(nexus.health().problems).toEqual([]);
  await advance(600_000);
  expect(nexus.stats().flows.a).toMatchObject({ handled: 13, queued: 0 });
});

test.each([
  { whenFull: 'drop-oldest' as const, dropped: [1, 2] },
  { whenFull: 'drop-newest' as const, dropped: [2, 3] },
])('$whenFull drops only from the key that is over its limit', async ({ whenFull, dropped }) => {
  const { conduit, letters } = await limited({ capacity: 1, whenFull });
  for (const call of [...calls('b', 2), ...calls('a', 4)]) void conduit.send(call);
  await advance(1000);
  expect(letters.map(({ pulse }) => pulse)).toEqual(dropped.map((n) => new Call('a', n)));
});

test('pulses that are over their limits count against maxWaiting', async () => {
  const { conduit, runs } = await limited({}, undefined, 2);
  for (const call of calls('a', 3)) await conduit.send(call);
  expect(await failureOf(conduit.send(new Call('a')))).toMatchObject({ code: 'BUS_FULL' });
  await conduit.send(new Call('b'));
  await advance(0);
  expect(runs).toEqual(['a0@0', 'b0@0']);
});

test("a retry uses its key's allowance, goes first, and holds up no other key", async () => {
  const { conduit, runs } = await limited(
    { retry: { attempts: 2, delayMs: 0 } },
    ({ tenant, n }, { attempt }) => {
      if (tenant === 'a' && n === 0 && attempt === 1) throw new Error('down');
    },
  );
  await conduit.sendAll([...calls('a', 2), new Call('b')]);
  await advance(200);
  expect(runs).toEqual(['a0@0', 'b0@0', 'a0@100', 'a1@200']);
});

test("the flow's own key keeps its order across rate keys", async () => {
  const { conduit, runs } = await limited({ key: 'n', concurrency: 4 });
  await conduit.sendAll([new Call('a', 0), new Call('a', 1), new Call('b', 1), new Call('c', 2)]);
  await advance(100);
  expect(runs).toEqual(['a0@0', 'c2@0', 'a1@100', 'b1@100']);
});

test('a pulse with no rate key is a dead letter, and the flow goes on', async () => {
  const { conduit, runs, letters } = await limited();
  await conduit.sendAll([new Call(undefined as never), new Call('a')]);
  await advance(0);
  expect(letters).toMatchObject([
    { error: { message: expect.stringContaining('"rateLimit.key" must give') } },
  ]);
  expect(runs).toEqual(['a0@0']);
});

test('stop waits for an allowance only until its deadline', async () => {
  const { conduit, nexus, runs } = await limited();
  await conduit.sendAll(calls('a', 4));
  const stopped = nexus.stop({ timeoutMs: 150 });
  await advance(100);
  expect((await stopped).undelivered).toMatchObject([{ pulse: { n: 2 } }, { pulse: { n: 3 } }]);
  expect(runs).toEqual(['a0@0', 'a1@100']);
  expect(jest.getTimerCount()).toBe(0);
});

describe('wrong options are refused', () => {
  const rateLimit = { limit: 1, perMs: 1 };
  const durable = (name: string, formerNames?: string[]) =>
    flowOf(Call, () => {}, { durable: true, name, formerNames });
  class Save extends BatchFlow.of(Call) {
    handleBatch() {}
  }

  test.each<[string, Parameters<typeof startBus>[0]]>([
    [
      '"rateLimit.shared" is for a durable flow',
      [flowOf(Call, () => {}, { rateLimit: { ...rateLimit, shared: true } })],
    ],
    [
      'a BatchFlow takes no "rateLimit.key"',
      [[Save, { rateLimit: { ...rateLimit, key: 'tenant' } }]],
    ],
    ['its own name', [durable('a', ['a'])]],
    ['the name of another flow', [durable('a', ['b']), durable('b')]],
    ['also a former name of flow a', [durable('a', ['c']), durable('b', ['c'])]],
  ])('%s', async (message, flows) => {
    await expect(startBus(flows, { transport: memoryTransport() })).rejects.toThrow(message);
  });

  test('but a subclass does not inherit former names', async () => {
    jest.useRealTimers();
    @flow({ durable: true, name: 'a', formerNames: ['old'] })
    class Base extends Flow.of(Call) {
      handle() {}
    }
    @flow({ name: 'b' })
    class Derived extends Base {}
    const { nexus } = await startBus([Base, Derived], { transport: memoryTransport() });
    expect(nexus.health().ok).toBe(true);
  });
});
