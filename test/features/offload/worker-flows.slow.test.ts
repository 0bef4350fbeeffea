import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import { pino } from 'pino';
import type { BusOptions, FlowClass, FlowContext, FlowOptions } from 'pulsebus';
import { range, settle } from '../../support/async';
import { failureOf, flowOf, makeBus } from '../../support/bus';
import { latch, until } from '../../toolkits/workers/support';
import { Blocker, Count, Greet, Multiply, Scripted, Sum } from './fixtures/flows';
import { Unfinished, UnfinishedBatch } from './fixtures/flows';
import { QuickTick, Run, Tick, Told } from './fixtures/pulses';

const fixture = (name: string) => join(__dirname, 'fixtures', name);
const exitsOnLoad = join(__dirname, '../../toolkits/workers/fixtures/exits-on-load.js');
const store = new AsyncLocalStorage<string>();

/** A bus with one thread, `flows`, and an inline flow that records each `Told`. */
function createBus(
  flows: (FlowClass | [FlowClass, FlowOptions])[],
  { workers, ...options }: BusOptions = {},
  onTold: (told: Told) => unknown = () => {},
) {
  const told: { pulse: Told; context: FlowContext; stored?: string }[] = [];
  const lines: any[] = [];
  const listen = (pulse: Told, context: FlowContext) => {
    told.push({ pulse, context, stored: store.getStore() });
    return onTold(pulse);
  };
  const logger = pino(
    { redact: ['user.password'], base: null, timestamp: false },
    { write: (line) => void lines.push(JSON.parse(line)) },
  );
  const { conduit, nexus, letters } = makeBus(
    [flowOf(Told, listen, { name: 'Listener', capacity: 1 }), ...flows],
    { logger, workers: { maxThreads: 1, cancelGraceMs: 50_000, ...workers }, ...options },
  );
  const run = (script: string, data?: unknown) => conduit.ask(new Run(script, data));
  const heard = () => told.map(({ pulse }) => pulse.what);
  return { conduit, nexus, logger, run, told, heard, lines, letters };
}

async function startBus(...args: Parameters<typeof createBus>) {
  const bus = createBus(...args);
  await bus.nexus.start();
  return bus;
}

describe('pulses', () => {
  test('reach a thread as instances, with their identity, fields and correlation', async () => {
    const { conduit, run } = await startBus([Scripted]);
    const data = new Map([[1n, new Date(5)]]);
    const pulse = new Run('identify', data);
    const { data: copy, ...seen } = await conduit.ask(pulse, { correlationId: 'request-1' });
    const { pulseId, pulseTime } = pulse;
    expect(seen).toEqual({
      isRun: true,
      pulseId,
      pulseTime,
      attempt: 1,
      correlationId: 'request-1',
    });
    expect(copy.get(1n).getTime()).toBe(5);
    expect(await run('threadId')).toBeGreaterThan(0);
  });

  test("come back as instances, in order, in the chain and async context of the flow's pulse", async () => {
    const { conduit, nexus, told, heard } = await startBus([Scripted]);
    const pulse = new Run('tell');
    const identity = await store.run('mine', () => conduit.ask(pulse));
    await nexus.idle();
    expect(heard().slice(0, 3)).toEqual(['injected', 'context', 'array 1']);
    expect(heard().slice(3).sort()).toEqual(['array 2', 'iterable']);
    const first = told[0]!.pulse;
    expect([first.shout(), first.pulseId, first.pulseTime]).toEqual(['INJECTED', ...identity]);
    for (const { context, stored } of told) {
      const { correlationId, causationId } = context;
      expect([correlationId, causationId, stored]).toEqual([pulse.pulseId, pulse.pulseId, 'mine']);
    }
  });

  test('of a subclass cross if the thread has loaded it, and are dead letters if not', async () => {
    class SlowTick extends Tick {}
    const Impostor = class extends Tick {
      static override readonly type = 'Tick';
    };
    const { conduit, nexus, heard, letters } = await startBus([Count]);
    await conduit.sendAll([new SlowTick(1), new Impostor(2), new Tick(3), new QuickTick(4)]);
    await nexus.idle();
    expect(heard()).toEqual(['Tick 3', 'QuickTick 4']);
    expect(letters.map(({ error }: any) => error.code)).toEqual([
      'UNKNOWN_PULSE_TYPE',
      'INVALID_PULSE',
    ]);
  });

  test('cross in batches', async () => {
    const { conduit, nexus, heard } = createBus([Sum]);
    await conduit.sendAll(range(5).map((count) => new Tick(count)));
    await nexus.start();
    await nexus.idle();
    expect(heard()).toEqual([
      [0, 1, 2],
      [3, 4],
    ]);
  });

  test('and answers that cannot be cloned fail alone; an answer may be a pulse, or move', async () => {
    const { run } = await startBus([Scripted]);
    await expect(run('identify', () => {})).rejects.toMatchObject({ code: 'NOT_CLONEABLE' });
    await expect(run('identify', [new URL('file:///')])).rejects.toThrow(/^Run\.data\[0\] cannot/);
    await expect(run('sendUrl')).rejects.toThrow(/^Told\.what\.to cannot/);
    expect(String((await run('identify', Buffer.from('hi'))).data)).toBe('hi');
    await expect(run('answerWithFunction')).rejects.toMatchObject({ code: 'NOT_CLONEABLE' });
    expect((await run('answerWithPulse')).shout()).toBe('HELLO');
    expect([[...(await run('answerWithBuffer'))], await run('keptLength')]).toEqual([[1, 2], 0]);
  });
});

describe("a thread's Conduit", () => {
  test('gives the true answer of trySend', async () => {
    const { nexus, run, heard } = await startBus([Scripted]);
    nexus.pause('Listener');
    expect(await run('trySend')).toEqual([true, false, false]);
    nexus.resume('Listener');
    await nexus.idle();
    expect(heard()).toEqual([1]);
  });

  test('withdraws a waiting send that is aborted, and rejects with the very reason', async () => {
    const { nexus, run, letters } = await startBus([Scripted]);
    nexus.pause('Listener');
    expect(await run('abortSend')).toBe(true);
    expect(letters).toMatchObject([{ reason: 'dropped', pulse: { what: 'withdrawn' } }]);
  });

  test('keeps a signal in force with withdrawOnAbort', async () => {
    const { nexus, run, letters } = await startBus([Scripted]);
    nexus.pause('Listener');
    await run('withdraw');
    expect(letters.map(({ reason, pulse }: any) => [reason, pulse.what]).sort()).toEqual([
      ['dropped', 'delayed'],
      ['dropped', 'queued'],
    ]);
  });

  test('does not end its thread when sends that nobody awaits are refused', async () => {
    const { nexus, run } = await startBus([Scripted], { defaults: { whenFull: 'reject' } });
    nexus.pause('Listener');
    expect(await run('sendUnawaited')).toBe('BUS_FULL');
    expect(nexus.health().refused).toBe(5);
  });

  test('holds its sends inside deferSends', async () => {
    const { nexus, run, heard } = await startBus([Scripted]);
    await run('defer');
    await nexus.idle();
    expect(heard()).toEqual(['not held', 'first held', 'second held']);
  });

  test("rejects with the library's errors", async () => {
    const { run } = await startBus([Scripted], {}, () => {
      throw Object.assign(new Error('Refused.'), { code: 'E_REFUSED' });
    });
    expect(await run('sendAndWait')).toEqual({
      code: 'DELIVERY_FAILED',
      isLibraryError: true,
      isDeliveryFailed: true,
      causes: [['Refused.', 'E_REFUSED']],
    });
    for (const [script, code] of Object.entries({
      sendStranger: 'UNKNOWN_PULSE_TYPE',
      sendFunction: 'NOT_CLONEABLE',
      sendText: 'INVALID_PULSE',
      sendWithWrongOption: 'INVALID_OPTION',
      sendInTransaction: 'INVALID_OPTION',
      deferStranger: 'UNKNOWN_PULSE_TYPE',
      askItself: 'DEADLOCK',
    })) {
      expect(await run(script)).toEqual({ code, isLibraryError: true, isDeliveryFailed: false });
    }
  });

  test('makes an outside send from a timer left behind', async () => {
    const { run, told, lines } = await startBus([Scripted]);
    const { cells, open } = latch();
    await store.run('mine', () => run('leaveTimer', cells));
    open();
    await until(() => told.length > 0);
    const [{ pulse, context, stored }] = told as [(typeof told)[0]];
    expect([context.correlationId, context.causationId]).toEqual([pulse.pulseId, undefined]);
    expect(stored).toBeUndefined();
    expect(lines).toMatchObject([{ msg: 'Late.', flow: 'Scripted' }]);
    expect(await run('threadId')).toBeGreaterThan(0);
  });
});

describe.each([true, false])('one thread, with asyncContext %s, is enough', (asyncContext) => {
  test('for worker flows that ask worker flows', async () => {
    const { run } = await startBus([Scripted, Multiply], { asyncContext });
    expect(await run('askFactorial', 10)).toBe(3_628_800);
  });

  test('for a worker flow that waits for room in another', async () => {
    const { conduit, heard } = await startBus([Scripted, Count], { asyncContext });
    await conduit.sendAndWait(new Run('sendTicks', 50));
    expect(heard()).toEqual(range(50).map((count) => `Tick ${count}`));
  });
});

describe("a thread's Logger", () => {
  test("keeps level, bindings and error, by the main logger's rules, before the result", async () => {
    const { conduit, run, logger, lines } = await startBus([Scripted]);
    const pulse = new Run('log');
    await conduit.ask(pulse);
    const { pulseId } = pulse;
    expect(lines).toEqual([
      { level: 40, job: 7, user: { password: '[Redacted]' }, msg: 'Hello, you.' },
      {
        ...{ level: 50, flow: 'Scripted', pulseType: 'Run', pulseId, correlationId: pulseId },
        err: {
          type: 'TypeError',
          message: 'Broken.',
          code: 'E_BROKEN',
          stack: expect.stringContaining('flows.ts'),
        },
        msg: 'Broken.',
      },
      { level: 10, token: '[Redacted]', msg: 'Own.' },
    ]);

    logger.level = 'debug';
    await run('log');
    expect(lines).toContainEqual({ level: 20, msg: 'Quiet.' });
  });

  test('is joined by a line for an error that ends the thread between attempts', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { run, lines } = await startBus([Scripted]);
    await run('throwLater');
    await until(() => lines.length > 0);
    warn.mockRestore();
    const err = { message: 'Too late.', stack: expect.stringContaining('flows.ts'), user: {} };
    expect(lines).toMatchObject([{ level: 50, err }]);
  });

  test('loses nothing of a flood', async () => {
    const { run, lines } = await startBus([Scripted]);
    await run('flood', 40_000);
    expect(lines.map(({ line }) => line)).toEqual(range(40_000));
  });
});

describe('an attempt', () => {
  test('whose thread dies is retried on another', async () => {
    const { run, nexus } = await startBus([[Scripted, { retry: { attempts: 2, delayMs: 0 } }]]);
    expect(await run('exitOnce')).toBe('survived');
    expect(nexus.stats().flows['Scripted']).toMatchObject({ handled: 1, retried: 1 });
  });

  test('sees its timeout inside a synchronous loop, and keeps its thread', async () => {
    const { run } = await startBus([[Scripted, { timeoutMs: 40_000 }]]);
    const before = await run('threadId');
    const { cells, begun, noticed } = latch();
    jest.useFakeTimers({ doNotFake: ['Date', 'setImmediate', 'nextTick'] });
    try {
      const answer = run('spin', cells);
      await begun();
      await settle();
      jest.advanceTimersByTime(40_000);
      await expect(answer).rejects.toMatchObject({ code: 'FLOW_TIMEOUT' });
    } finally {
      jest.useRealTimers();
    }
    await noticed();
    expect(await run('threadId')).toBe(before);
  });

  test('is not timed while it waits for a thread', async () => {
    const { run, nexus } = await startBus([
      [Scripted, { timeoutMs: 40_000, retry: { attempts: 2, delayMs: 0 } }],
    ]);
    jest.useFakeTimers({ doNotFake: ['Date', 'setImmediate', 'nextTick'] });
    const answer = run('exitOnce');
    await until(() => nexus.stats().flows['Scripted']!.retried === 1);
    for (let times = 0; times < 3; times++) await jest.advanceTimersByTimeAsync(40_000);
    expect(await answer).toBe('survived');
  });

  test('that times out while it waits on the bus harms no flow that it lent its place to', async () => {
    const { run, nexus, letters } = await startBus([
      [Scripted, { timeoutMs: 40_000 }],
      Blocker,
      Multiply,
    ]);
    const { cells, begun, open } = latch();
    jest.useFakeTimers({ doNotFake: ['Date', 'setImmediate', 'nextTick'] });
    const answer = failureOf(run('askBlock', cells));
    await begun();
    for (const ms of [40_000, 50_000, 50_000]) await jest.advanceTimersByTimeAsync(ms);
    expect(await answer).toMatchObject({ code: 'FLOW_TIMEOUT' });
    open();
    await nexus.idle();
    expect(letters.map(({ flow }) => flow)).toEqual(['Scripted']);
    expect(nexus.stats().flows['Blocker']).toMatchObject({ handled: 1 });
  });

  test('is aborted at the deadline of stop', async () => {
    const { conduit, nexus } = await startBus([Scripted]);
    const { cells, begun } = latch();
    await conduit.send(new Run('spin', cells));
    await begun();
    const { undelivered } = await nexus.stop({ timeoutMs: 0 });
    expect(undelivered).toMatchObject([{ flow: 'Scripted', reason: 'shutdown', attempts: 1 }]);
  });
});

describe('the container of a thread', () => {
  const workers = { setup: fixture('setup.ts') };

  test.each<[FlowOptions['scope'], string[]]>([
    ['singleton', ['Hello from 1', 'Hello from 1']],
    ['pulse', ['Hello from 1', 'disposed 1', 'Hello from 2', 'disposed 2']],
  ])('holds what setup binds, for scope %s', async (scope, expected) => {
    const { conduit, nexus, heard } = await startBus([[Greet, { scope }]], { workers });
    await conduit.sendAll([new Tick(1), new Tick(2)]);
    await nexus.stop();
    expect(heard()).toEqual(expected);
  });

  test.each<[string, FlowOptions, string | undefined, RegExp]>([
    ['FLOW_BUILD_FAILED', {}, undefined, /Greet cannot be built.*workers\.setup.*Greeting/s],
    ['FLOW_BUILD_FAILED', { scope: 'pulse' }, undefined, /Greet cannot be built.*Greeting/s],
    ['FLOW_BUILD_FAILED', {}, 'failing-setup.ts', /Greet.*failing-setup\.ts failed: No database/],
    ['WORKER_LOAD_FAILED', {}, 'pulses.ts', /Greet.*pulses\.ts.*must export a function setup/],
    ['WORKER_LOAD_FAILED', { worker: 'missing.js' }, undefined, /Greet.*missing\.js.*no such file/],
    ['WORKER_LOAD_FAILED', { worker: exitsOnLoad }, undefined, /Greet.*exits-on-load\.js stopped/],
    ['INVALID_FLOW', { worker: fixture('pulses.ts') }, undefined, /Greet.*Export the class/],
  ])('fails start with %s (case %#)', async (code, options, setup, message) => {
    const { nexus } = createBus([[Greet, options]], {
      workers: { setup: setup && fixture(setup) },
    });
    const starting = nexus.start();
    await expect(starting).rejects.toMatchObject({ code });
    await expect(starting).rejects.toThrow(message);
  });
});

test.each([
  [Unfinished, /Unfinished has no handle method/],
  [UnfinishedBatch, /UnfinishedBatch has no handleBatch method/],
])(
  'a flow that lacks its method, as JavaScript allows, fails start (%#)',
  async (type, message) => {
    expect(await failureOf(createBus([type as never]).nexus.start())).toMatchObject({
      code: 'INVALID_FLOW',
      message: expect.stringMatching(message),
    });
  },
);

test('two classes that may cross under one name fail start', async () => {
  class Impostor extends Tick {
    static override readonly type = 'Tick';
  }
  const { nexus } = createBus([Count], { pulses: [Impostor] });
  await expect(nexus.start()).rejects.toThrow("Two pulse classes are called 'Tick'");
});
