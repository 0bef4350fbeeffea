import { AsyncLocalStorage } from 'node:async_hooks';
import { statSync } from 'node:fs';
import { addAuditFlow, addFlow, AuditFlow, deferSends, Flow, verifyAuditTrail } from 'pulsebus';
import type { FlowContext, Middleware, Pulse } from 'pulsebus';
import { runFlow } from 'pulsebus/testing';
import { Container } from 'inversify';
import { range } from '../../support/async';
import { failureOf, flowOf, makeBus, memoryLogger, Ping, Pong, startBus } from '../../support/bus';
import { auditedBus, Data, linesOf, newFile, numbersIn, startAudited, writeTrail } from './support';

const users = new AsyncLocalStorage<string>();
const context = () => ({ user: users.getStore() });
const fail = () => Promise.reject(Object.assign(new Error('no funds'), { code: 'E1', card: 41 }));
const payloadsIn = (lines: Record<string, any>[]) => lines.flatMap(({ payload }) => payload ?? []);

describe('the line shows the pulse as it was sent', () => {
  test.each(['before start', 'after start', 'deferred', 'delayed'])('%s', async (when) => {
    const { conduit, nexus, file } = auditedBus({ context }, [], { asyncContext: false });
    if (when !== 'before start') await nexus.start();
    const order = { total: 0 };
    const options = when === 'delayed' ? { delayMs: 86_400_000 } : {};
    const sendAll = async () => {
      for (order.total = 0; order.total < 3; order.total++)
        await users.run(`user ${order.total}`, () => conduit.send(new Data({ order }), options));
    };
    await (when === 'deferred' ? deferSends(sendAll) : sendAll());
    await nexus.start();
    expect((await nexus.stop()).undelivered).toEqual([]);
    expect(linesOf(file)).toMatchObject(
      range(3).map((total) => ({
        ...options,
        context: { user: `user ${total}` },
        payload: { order: { total } },
      })),
    );
    expect(nexus.stats().flows.AuditFlow!.handled).toBe(3);
  });

  test.each([{}, { scope: 'pulse' as const }])(
    'for a listed class, with defaults %j',
    async (defaults) => {
      const { conduit, nexus, lines } = makeBus([AuditFlow], { defaults });
      const order = { total: 1 };
      await conduit.send(new Data({ order }));
      order.total = 2;
      await nexus.start();
      await nexus.idle();
      expect(payloadsIn(lines)).toEqual([{ order: { total: 1 } }]);
    },
  );

  test('whatever middleware and flows do', async () => {
    const guard: Middleware = (pulse, _, next) => {
      if ((pulse as Ping).n === 1) throw new Error('Forbidden');
      return next(pulse instanceof Ping ? new Ping(99) : pulse);
    };
    const forward = flowOf(Ping, (_, { send }) => send(new Pong(3)));
    const { conduit, file } = await startAudited({}, [forward], { middleware: [guard] });
    const replaced = new Ping(2);
    await failureOf(conduit.sendAndWait(new Ping(1)));
    await conduit.sendAndWait(replaced);
    expect(numbersIn(file)).toEqual([1, 2, 3]);
    const { pulseId } = replaced;
    expect(linesOf(file).slice(1)).toMatchObject([{ pulseId }, { causationId: pulseId }]);
  });
});

test('a pulse that is rolled back or refused has no line', async () => {
  const full = flowOf(Pong, () => {}, { capacity: 1, whenFull: 'reject' });
  const { conduit, nexus, file } = await startAudited({}, [full]);
  await failureOf(deferSends(() => conduit.send(new Ping(1)).then(fail)));
  nexus.pause(full[0]);
  await conduit.send(new Pong(2));
  expect(conduit.trySend(new Pong(3))).toBe(false);
  await failureOf(conduit.send(new Pong(4)));
  await nexus.stop();
  expect(numbersIn(file)).toEqual([2]);
});

test('a delayed pulse that is withdrawn keeps its line, and reaches no other flow', async () => {
  const handle = jest.fn();
  const { conduit, nexus, file } = await startAudited({ outcomes: true }, [flowOf(Ping, handle)]);
  const abort = new AbortController();
  await conduit.send(new Ping(), { delayMs: 60_000, signal: abort.signal, withdrawOnAbort: true });
  abort.abort();
  await nexus.stop();
  expect(linesOf(file)).toMatchObject([{ msg: 'Pulse' }, { reason: 'dropped' }]);
  expect(handle).not.toHaveBeenCalled();
});

test.each(['default', 'own'])('a %s drop policy loses no line', async (whose) => {
  const drops = { whenFull: 'drop-oldest', capacity: 5 } as const;
  const { conduit, nexus, file } = await (whose === 'own'
    ? startAudited({ outcomes: true }, [[AuditFlow, drops]])
    : startAudited({}, [], { defaults: drops }));
  await Promise.all(range(100).map((n) => conduit.send(new Ping(n))));
  await nexus.idle();
  expect(await nexus.deadLetters.replay()).toBe(whose === 'own' ? 94 : 0);
  await nexus.stop();
  expect(linesOf(file).map(({ payload }) => payload?.n)).toEqual(range(100));
  expect(nexus.stats().flows.AuditFlow!.handled).toBe(100);
});

test('a context that fails costs only its own field', async () => {
  const answers = [() => JSON.parse('') as unknown, fail];
  const file = await writeTrail(2, { context: () => answers.shift()!() });
  expect(linesOf(file)).toMatchObject([
    { payload: { n: 0 }, context: expect.stringContaining('[Unreadable') },
    { payload: { n: 1 }, context: expect.stringContaining('Make it synchronous') },
  ]);
});

describe('outcomes', () => {
  test('each dead letter adds a line, and a replay adds no second line for the pulse', async () => {
    const flows = [flowOf(Ping, fail, { name: 'Charge', retry: { attempts: 2, delayMs: 0 } })];
    const { conduit, nexus, file } = await startAudited({ outcomes: true }, flows);
    const ping = new Ping(1);
    await conduit.send(ping, { correlationId: 'request' });
    await nexus.idle();
    await nexus.deadLetters.replay();
    await nexus.idle();
    const ids = { pulseId: ping.pulseId, correlationId: 'request' };
    const outcome = { ...ids, msg: 'Dead letter', flow: 'Charge', reason: 'failed', attempts: 2 };
    const lines = linesOf(file).filter(({ msg }) => msg !== 'Action');
    expect(lines).toMatchObject([{ ...ids, msg: 'Pulse' }, outcome, outcome]);
    expect(linesOf(file)[1].error).toEqual({ name: 'Error', code: 'E1', message: 'no funds' });
  });

  test('those of a stop are in the file, for included pulses only', async () => {
    const hang = () => new Promise(() => {});
    const flows = [flowOf(Ping, hang), flowOf(Pong, hang)];
    const { conduit, nexus, file } = await startAudited({ outcomes: true, include: [Ping] }, flows);
    await conduit.sendAll([new Ping(), new Pong()]);
    await nexus.stop({ timeoutMs: 0 });
    expect(linesOf(file)).toMatchObject([
      { msg: 'Pulse' },
      { pulseType: 'Ping', reason: 'shutdown' },
    ]);
  });

  test('redact reaches the context and the error', async () => {
    const redact = ['context.token', 'error.message', 'n'];
    const options = { outcomes: true, redact, context: () => ({ token: 't', user: 'ada' }) };
    const { conduit, nexus, file } = await startAudited(options, [flowOf(Ping, fail)]);
    await conduit.send(new Ping(1));
    await nexus.stop();
    expect(linesOf(file)).toMatchObject([
      { context: { token: '[Redacted]', user: 'ada' }, payload: { n: '[Redacted]' } },
      { error: { message: '[Redacted]' } },
    ]);
  });

  test("an include that throws makes the trail's own dead letter, and no line", async () => {
    const include = () => JSON.parse('') as boolean;
    const { conduit, nexus, file, letters } = await startAudited({ outcomes: true, include });
    await conduit.send(new Ping());
    await nexus.stop();
    expect([letters, linesOf(file)]).toMatchObject([[{ flow: 'AuditFlow' }], []]);
  });
});

describe('a huge pulse', () => {
  test('is abridged, with its other fields kept and its secrets still hidden', async () => {
    const rows = range(200).map(() => ({ pin: 1 }));
    const data = new Data({ text: 'x'.repeat(3e6), rows, sparse: new Array(1e9), user: 'ada' });
    const [line] = linesOf(await writeTrail([data], { redact: ['rows[*].pin'] }));
    expect(line).toMatchObject({ truncated: true, payload: { user: 'ada' } });
    expect(line.payload.text).toBe(`${'x'.repeat(1024)}[Truncated]`);
    expect(line.payload.rows).toEqual([
      ...range(100).map(() => ({ pin: '[Redacted]' })),
      '[Truncated]',
    ]);
  });

  test('gives a line under 16 MiB, even if all of it must be escaped', async () => {
    const wide = (item: unknown) => range(100).map(() => item);
    const { conduit, nexus, file } = await startAudited({ context: () => wide('\0'.repeat(2000)) });
    const data = new Data({ cube: wide(wide(wide('\0'.repeat(1024)))) });
    await conduit.send(data, { correlationId: '\0'.repeat(3e6) });
    await nexus.stop();
    expect(statSync(file).size).toBeLessThan(16 * 2 ** 20);
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true, lines: 1 });
  });
});

test('trails with different names or destinations live side by side', async () => {
  const [first, second, replaced] = [newFile(), newFile(), newFile()];
  const { container, conduit, nexus, lines } = makeBus([[AuditFlow, { capacity: 7 }]]);
  addAuditFlow(container, { file: first });
  addAuditFlow(container, { file: replaced, include: [Ping] });
  addAuditFlow(container, { file: replaced, include: [Pong] });
  addAuditFlow(container, { file: second, name: 'Pings', include: [Ping] });
  await nexus.start();
  await conduit.sendAll([new Ping(1), new Pong(2)]);
  await nexus.stop();
  expect([first, replaced, second].map(numbersIn)).toEqual([[1, 2], [2], [1]]);
  expect(Object.keys(nexus.stats().flows)).toEqual(['AuditFlow', 'AuditFlow#2', 'Pings']);
  expect(payloadsIn(lines)).toEqual([]);
});

describe('as a flow', () => {
  test("a subclass's handle decides what is written", async () => {
    class Masking extends AuditFlow {
      override handle(pulse: Pulse, context: FlowContext) {
        if (pulse instanceof Pong) return;
        return super.handle((pulse as Ping).n === 1 ? new Ping(-1) : pulse, context);
      }
    }
    const { conduit, nexus, lines } = await startBus([Masking]);
    await conduit.sendAll([new Ping(1), new Pong(2), new Ping(3)]);
    await nexus.idle();
    expect(payloadsIn(lines)).toEqual([{ n: -1 }, { n: 3 }]);
  });

  test('it can be bound as a Flow, and serve one bus after another', async () => {
    const file = newFile();
    const flow = new AuditFlow({ file });
    for (const n of [0, 2]) {
      const container = new Container();
      container.bind(Flow).toConstantValue(flow);
      const { conduit, nexus } = makeBus([], {}, container);
      await conduit.send(new Ping(n));
      await nexus.start();
      await conduit.send(new Ping(n + 1));
      await nexus.stop();
    }
    expect(numbersIn(file)).toEqual(range(4));
  });

  test('it writes when built for each pulse, or run with no bus', async () => {
    const { container, conduit, nexus, lines } = makeBus([]);
    addFlow(container, AuditFlow, { scope: 'pulse' });
    await nexus.start();
    await conduit.sendAndWait(new Ping(1));
    const own = memoryLogger();
    await runFlow(new AuditFlow({ logger: own.logger }), new Ping(2));
    expect(payloadsIn([...lines, ...own.lines])).toEqual([{ n: 1 }, { n: 2 }]);
  });
});

test.each([
  [{ key: 'k' }, '"key" needs a "file"'],
  [{ maxFileBytes: 9 }, '"maxFileBytes" needs a "file"'],
  [{ file: 'a', logger: memoryLogger().logger }, 'add two trails'],
  [{ file: 'a', key: '' }, 'not empty'],
  [{ file: 'a', key: 31337 }, 'but got another number'],
  [{ context: async () => 1 }, 'not async'],
])('refuses options that do not fit (%#)', (options: any, message) => {
  expect(() => new AuditFlow(options)).toThrow(message);
});
