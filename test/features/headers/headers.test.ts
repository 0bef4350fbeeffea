import { AsyncLocalStorage } from 'node:async_hooks';
import { BatchFlow, deferSends, RetryLater } from 'pulsebus';
import type { BusOptions, FlowContext, FlowOptions, Middleware, PropagateOptions } from 'pulsebus';
import { memoryTransport, RecordingConduit, runFlow } from 'pulsebus/testing';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../../support/bus';
import { linesOf, startAudited } from '../audit/support';
import { Job, OnThread, Report } from './fixtures/flows';

const tenants = new AsyncLocalStorage<string | undefined>();
const propagate: PropagateOptions = {
  capture: () => ({ tenant: tenants.getStore() }),
  restore: ({ tenant }, run) => tenants.run(tenant, run),
  log: ['tenant'],
};
const fail = () => Promise.reject(new Error('Failed'));

describe.each<[string, Pick<FlowOptions, 'inheritContext' | 'durable'>, BusOptions]>([
  ['in memory', {}, {}],
  ['that inherits no context', { inheritContext: false }, {}],
  ['on a bus with no async context', {}, { asyncContext: false }],
  ['that is durable', { durable: true }, {}],
])('a flow %s', (_, flowOptions, busOptions) => {
  /** The bus starts in a tenant's context, which must reach no pulse. */
  function start(onPing: (ping: Ping, context: FlowContext) => unknown) {
    const pongs: Record<number, object> = {};
    const onPong = ({ n }: Pong, { headers }: FlowContext) =>
      (pongs[n] = { headers, tenant: tenants.getStore() });
    const flows = [
      flowOf(Ping, onPing, { name: 'pings', concurrency: 4, ...flowOptions }),
      flowOf(Pong, onPong, { name: 'pongs', ...flowOptions }),
    ];
    const options = { propagate, transport: memoryTransport(), ...busOptions };
    return tenants.run('starter', async () => ({ ...(await startBus(flows, options)), pongs }));
  }

  test("has each pulse's own tenant and headers, and passes them to its follow-ups", async () => {
    const { conduit, nexus, pongs } = await start(async ({ n }, { send }) => {
      await Promise.resolve();
      if (n === 4)
        await tenants.run('chosen', () => send(new Pong(n), { headers: { user: 'cy' } }));
      else await send(new Pong(n));
    });
    await tenants.run('a', () => conduit.send(new Ping(1), { headers: { user: 'ada' } }));
    await conduit.send(new Ping(2));
    await tenants.run('a', () => conduit.send(new Ping(3), { headers: { tenant: 'b' } }));
    await tenants.run('a', () => conduit.send(new Ping(4), { headers: { user: 'ada' } }));
    await deferSends(() => tenants.run('c', () => conduit.send(new Ping(5))));
    await nexus.idle();
    expect(pongs).toEqual({
      1: { tenant: 'a', headers: { tenant: 'a', user: 'ada' } },
      2: { tenant: undefined, headers: {} },
      3: { tenant: 'b', headers: { tenant: 'b' } },
      4: { tenant: 'chosen', headers: { tenant: 'chosen', user: 'cy' } },
      5: { tenant: 'c', headers: { tenant: 'c' } },
    });
  });

  test('shows the logged headers alone, and is replayed as its own tenant', async () => {
    let isBroken = true;
    const { conduit, nexus, pongs, lines, letters } = await start((_, { logger, send }) => {
      logger.info('Working');
      return isBroken ? fail() : send(new Pong(1));
    });
    await tenants.run('a', () => conduit.send(new Ping(), { headers: { token: 'hunter2' } }));
    await nexus.idle();
    const listed = await nexus.deadLetters.list();
    const shown = [...lines.filter(({ flow }) => flow === 'pings'), ...letters, ...listed];
    expect(shown.map(({ headers }) => headers)).toEqual(Array(4).fill({ tenant: 'a' }));

    isBroken = false;
    await tenants.run('operator', () => nexus.deadLetters.replay());
    await nexus.idle();
    expect(pongs).toEqual({ 1: { tenant: 'a', headers: { tenant: 'a', token: 'hunter2' } } });
  });
});

test.each([false, true])(
  'a batch has the headers that all share (durable: %s)',
  async (durable) => {
    const seen: object[] = [];
    class Batches extends BatchFlow.of(Ping) {
      handleBatch(pings: Ping[], { headers, send }: FlowContext) {
        seen.push({ size: pings.length, headers, tenant: tenants.getStore() });
        return send(new Pong());
      }
    }
    const { conduit, nexus } = makeBus(
      [
        [Batches, { name: 'batches', durable, batch: { size: 2, maxWaitMs: 60_000 } }],
        flowOf(Pong, (_, { headers }) => seen.push({ headers })),
      ],
      { propagate, transport: memoryTransport() },
    );
    await tenants.run('starter', () => nexus.start());
    const headers = { region: 'eu' };
    for (const tenant of ['a', 'b'])
      await tenants.run(tenant, () => conduit.send(new Ping(), { headers }));
    await nexus.idle();
    expect(seen).toEqual([{ size: 2, headers, tenant: undefined }, { headers }]);
  },
);

test.each([false, true])(
  'a thread has the context, and RetryLater (durable: %s)',
  async (durable) => {
    const reports: object[] = [];
    const thrown: unknown[] = [];
    const noteErrors: Middleware = (_, __, next) =>
      next().catch((error) => (thrown.push(error), Promise.reject(error)));
    const { conduit, nexus, lines } = await startBus(
      [
        [OnThread, { durable }],
        flowOf(Report, ({ pulseId, context }, { headers }) =>
          reports.push({ pulseId, context, headers }),
        ),
      ],
      {
        propagate,
        middleware: [noteErrors],
        transport: memoryTransport(),
        workers: { maxThreads: 1 },
      },
    );
    const reported = nexus.waitFor(Report, { where: ({ context }) => context.postponed === 1 });
    await tenants.run('a', () => conduit.send(new Job()));
    await reported;
    await nexus.idle();
    expect(reports).toEqual(
      [0, 1].map((postponed) => ({
        pulseId: `report-${postponed}`,
        context: { flow: 'on-thread', postponed, attempt: 1, headers: { tenant: 'a' } },
        headers: { tenant: 'a', origin: 'thread' },
      })),
    );
    expect(thrown).toEqual([expect.any(RetryLater)]);
    expect(thrown[0]).toMatchObject({ delayMs: 1, wholeFlow: true, cause: { message: '429' } });
    expect(lines.find(({ msg }) => msg === 'On the thread')!.headers).toEqual({ tenant: 'a' });
  },
);

test('audit lines have the headers, but for those that are redacted', async () => {
  const { conduit, nexus, file } = await startAudited(
    { outcomes: true, redact: ['headers.token'] },
    [flowOf(Ping, fail)],
    { propagate },
  );
  await tenants.run('a', () => conduit.send(new Ping(), { headers: { token: 'hunter2' } }));
  await nexus.idle();
  await conduit.send(new Pong());
  await nexus.stop();
  const headers = { tenant: 'a', token: '[Redacted]' };
  expect(linesOf(file).map(({ msg, headers }) => ({ msg, headers }))).toEqual([
    { msg: 'Pulse', headers },
    { msg: 'Dead letter', headers },
    { msg: 'Pulse', headers: undefined },
  ]);
});

describe('headers', () => {
  test('need no propagate, are copied at the send, and cannot be changed by a flow', async () => {
    const seen: unknown[] = [];
    const { conduit, nexus } = await startBus([
      flowOf(Ping, (_, { headers, send }) => {
        seen.push(Reflect.set(headers!, 'user', 'mallory'));
        return send(new Pong());
      }),
      flowOf(Pong, (_, { headers }) => seen.push(Object.entries(headers!))),
    ]);
    const headers = { user: 'ada', ['__proto__']: 'text', absent: undefined };
    const sending = conduit.send(new Ping(), { headers });
    headers.user = 'bob';
    await sending;
    await nexus.idle();
    expect(seen).toEqual([
      false,
      [
        ['user', 'ada'],
        ['__proto__', 'text'],
      ],
    ]);
  });

  test('are refused over the limit, inherited ones included, or if they are no strings', async () => {
    const { conduit } = await startBus([
      flowOf(Ping, (_, { send }) => send(new Pong(), { headers: { b: 'x' } })),
    ]);
    const refusalOf = async (headers: unknown) =>
      (await failureOf(conduit.sendAndWait(new Ping(), { headers: headers as never }))).message;
    await conduit.sendAndWait(new Ping(), { headers: { a: 'x'.repeat(8189) } });
    expect(await refusalOf({ a: 'x'.repeat(8190) })).toContain('8192 characters, but have 8193');
    expect(await refusalOf({ a: 'x'.repeat(9000) })).toContain('8192 characters, but have 9001');
    for (const wrong of [{ n: 1 }, new Map([['a', 'b']]), new Headers({ a: 'b' }), ['a'], null])
      expect(await refusalOf(wrong)).toContain('"headers" takes a plain object');
  });

  test('are given by runFlow, and checked by a RecordingConduit', async () => {
    const [Reads] = flowOf(Ping, (_, { headers, postponed, flow }) => ({
      headers,
      postponed,
      flow,
    }));
    const options = { headers: { tenant: 'a' }, postponed: 2 };
    const { result } = await runFlow(new (Reads as any)(), new Ping(), options);
    expect(result).toEqual({ ...options, flow: 'Handler' });
    const sending = new RecordingConduit().send(new Ping(), { headers: { a: 'x'.repeat(9000) } });
    expect((await failureOf(sending)).code).toBe('INVALID_OPTION');
  });
});

describe('propagate', () => {
  test("does not restore an attempt that runs in its sender's context", async () => {
    const restore = jest.fn((_: unknown, run: () => unknown) => run());
    const { conduit } = await startBus([flowOf(Ping, () => {})], {
      propagate: { ...propagate, restore },
    });
    await tenants.run('a', () => conduit.sendAndWait(new Ping(), { headers: { user: 'ada' } }));
    await conduit.sendAndWait(new Ping());
    expect(restore).not.toHaveBeenCalled();
  });

  test('refuses a send whose capture fails, and goes on', async () => {
    const capture = jest.fn().mockReturnValueOnce({ tenant: 7 });
    capture.mockImplementationOnce(() => JSON.parse('{'));
    const { conduit, nexus } = await startBus([flowOf(Ping, () => {})], {
      propagate: { ...propagate, capture },
    });
    expect((await failureOf(conduit.send(new Ping()))).message).toContain('"capture()" takes');
    expect((await failureOf(conduit.send(new Ping()))).name).toBe('SyntaxError');
    await conduit.sendAndWait(new Ping());
    expect(nexus.stats().sent).toBe(1);
  });

  test.each<[string, PropagateOptions['restore'], string]>([
    ['drops what run gives', (_, run) => void run(), 'Failed'],
    ['calls run after an await', (_, run) => Promise.resolve().then(() => void run()), 'Failed'],
    ['never calls run', () => {}, 'without calling run'],
  ])('loses no failure if restore %s', async (_, restore, message) => {
    const { conduit } = await startBus([flowOf(Ping, fail, { inheritContext: false })], {
      propagate: { ...propagate, restore },
    });
    expect((await failureOf(conduit.sendAndWait(new Ping()))).message).toContain(message);
  });

  test('is refused by name without a restore', () => {
    const options = { propagate: { capture: () => ({}) } as never };
    expect(() => makeBus([], options)).toThrow('"propagate.restore" takes a function');
  });
});
