import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Container, inject, injectable } from 'inversify';
import { destination, pino } from 'pino';
import { addHostedService, BackgroundService, Host, HostedService } from 'pulsebus';
import { gate, settle, stateOf } from '../support/async';
import { failureOf, flowOf, makeBus, Ping } from '../support/bus';
import { runScript, startScript, tempFolder } from '../support/process';

type Step = (signal: AbortSignal) => unknown;

/** A host with a service for each entry, named a, b, c…, and a log of their calls. */
function hostOf(steps: { start?: Step; stop?: Step }[], options?: { stopTimeoutMs: number }) {
  const log: string[] = [];
  const bus = makeBus([flowOf(Ping, ({ n }) => settle().then(() => log.push(`ping ${n}`)))]);
  steps.forEach(({ start, stop }, index) => {
    class Service extends HostedService {
      start = (signal: AbortSignal) => (log.push(`start ${'abc'[index]}`), start?.(signal));
      stop = (signal: AbortSignal) => (log.push(`stop ${'abc'[index]}`), stop?.(signal));
    }
    addHostedService(bus.container, Service);
    addHostedService(bus.container, Service);
  });
  return { ...bus, log, host: new Host(bus.container, options) };
}

function backgroundHost(execute: (signal: AbortSignal) => Promise<void>) {
  const bus = makeBus([]);
  addHostedService(
    bus.container,
    class Job extends BackgroundService {
      execute = execute;
    },
  );
  return { ...bus, host: new Host(bus.container) };
}

test('the Nexus starts first and stops last, and services stop in reverse', async () => {
  const app = hostOf([
    {
      start: () => app.conduit.sendAndWait(new Ping(1)),
      stop: () => app.conduit.send(new Ping(2)),
    },
    {},
  ]);
  await Promise.all([app.host.start(), app.host.start()]);
  await Promise.all([app.host.stop(), app.host.stop()]);
  expect(app.log).toEqual(['start a', 'ping 1', 'start b', 'stop b', 'stop a', 'ping 2']);
});

test('a failed start stops what had started', async () => {
  const { host, log, conduit } = hostOf([
    {},
    { start: () => Promise.reject(new Error('no port')) },
    {},
  ]);
  await expect(host.run()).rejects.toThrow('no port');
  expect(log).toEqual(['start a', 'start b', 'stop a']);
  expect(conduit.trySend(new Ping())).toBe(false);
});

test('a stop during start aborts it, and starts nothing more', async () => {
  const began = gate();
  const { host, log } = hostOf([
    {},
    { start: (signal) => (began.open(), setTimeout(60_000, 0, { signal })) },
    {},
  ]);
  const running = host.run();
  await began.opened;
  await Promise.all([host.stop(), running]);
  expect(log).toEqual(['start a', 'start b', 'stop a']);
});

test('a service whose stop fails keeps no other from stopping', async () => {
  const { host, log } = hostOf([{}, { stop: () => Promise.reject(new Error('stuck valve')) }]);
  const running = failureOf(host.run());
  await host.start();
  await host.stop();
  expect([await running, log.at(-1)]).toMatchObject([{ message: 'stuck valve' }, 'stop a']);
});

test('a service that ignores the deadline is named and left behind', async () => {
  jest.useFakeTimers();
  const signals: AbortSignal[] = [];
  const { host, log, lines } = hostOf(
    [{}, { stop: (signal) => (signals.push(signal), gate().opened) }],
    { stopTimeoutMs: 50 },
  );
  await host.start();
  const stopped = host.stop();
  expect(await stateOf(stopped)).toBe('pending');
  await jest.advanceTimersByTimeAsync(50);
  await stopped;
  expect([signals[0]!.aborted, log.at(-1), lines]).toMatchObject([
    true,
    'stop a',
    [{ level: 40, service: 'Service' }],
  ]);
  expect(jest.getTimerCount()).toBe(0);
});

test('a service that finishes starting after the deadline is still stopped', async () => {
  const [began, late] = [gate(), gate()];
  const { host, log } = hostOf([{ start: () => (began.open(), late.opened) }], {
    stopTimeoutMs: 0,
  });
  const running = host.run();
  await began.opened;
  await Promise.all([host.stop(), running]);
  late.open();
  await settle();
  expect(log).toEqual(['start a', 'stop a']);
});

test.each(['flow', 'service'])('run ends at stop, though a %s is never built', async (kind) => {
  const [Unbuilt] = flowOf(Ping, () => {});
  const container = new Container();
  container
    .bind(kind === 'flow' ? Unbuilt : HostedService)
    .toDynamicValue(() => gate<never>().opened);
  makeBus([Unbuilt], {}, container);
  const host = new Host(container, { stopTimeoutMs: 0 });
  const running = host.run();
  await settle();
  await host.stop();
  expect(await stateOf(running)).toBe('resolved');
});

test.each([false, true])(
  'stop flushes what services log (bus stopped first: %s)',
  async (first) => {
    const file = join(tempFolder(), 'app.log');
    const stream = destination({ dest: file, sync: false, minLength: 4096 });
    await once(stream, 'ready');
    const logger = pino(stream);
    const { container, nexus } = makeBus([], { logger });
    container.bind(HostedService).toConstantValue({ start() {}, stop: () => logger.info('bye') });
    const host = new Host(container);
    await host.start();
    if (first) await nexus.stop();
    await host.stop();
    expect(readFileSync(file, 'utf8')).toContain('bye');
    stream.end();
  },
);

test('a class that only implements HostedService is one', async () => {
  const log: string[] = [];
  class Implementing implements HostedService {
    start() {
      log.push('start');
    }
    stop() {
      log.push('stop');
    }
  }
  const container = new Container();
  addHostedService(container, Implementing);
  const host = new Host(container);
  await host.start();
  await host.stop();
  expect(log).toEqual(['start', 'stop']);
});

test('a service with no stop method fails start by name, and is not started', async () => {
  const start = jest.fn();
  // @ts-expect-error JavaScript has no such check.
  class Endless extends HostedService {
    start = start;
  }
  const container = new Container();
  addHostedService(container, Endless);
  expect(await failureOf(new Host(container).start())).toMatchObject({
    code: 'INVALID_SERVICE',
    message: expect.stringMatching(/Endless has no stop method/),
  });
  expect(start).not.toHaveBeenCalled();
});

test('a service with a missing dependency fails start by name', async () => {
  @injectable()
  class Needy extends BackgroundService {
    constructor(@inject('Database') readonly database: unknown) {
      super();
    }
    async execute() {}
  }
  const container = new Container();
  addHostedService(container, Needy);
  expect(await failureOf(new Host(container).start())).toMatchObject({
    code: 'INVALID_SERVICE',
    message: expect.stringMatching(/Needy[^]*Database/),
  });
});

test('a service that is not told what to inject is refused by name', async () => {
  class Undecorated extends BackgroundService {
    constructor(readonly database: unknown) {
      super();
    }
    async execute() {}
  }
  const container = new Container();
  const start = async () => (addHostedService(container, Undecorated), new Host(container).start());
  expect(await failureOf(start())).toMatchObject({
    code: 'INVALID_SERVICE',
    message: expect.stringContaining('Service Undecorated'),
  });
});

describe('a BackgroundService', () => {
  test('that throws stops the host', async () => {
    const { host, conduit, lines } = backgroundHost(() => Promise.reject(new Error('crashed')));
    await expect(host.run()).rejects.toThrow('crashed');
    expect(conduit.trySend(new Ping())).toBe(false);
    expect(lines).toMatchObject([{ service: 'Job', err: { message: 'crashed' } }]);
  });

  test('whose start fails after execute began is stopped', async () => {
    let executing: AbortSignal | undefined;
    class Unready extends BackgroundService {
      override async start() {
        await super.start();
        throw new Error('not ready');
      }
      async execute(signal: AbortSignal) {
        await once((executing = signal), 'abort');
      }
    }
    const container = new Container();
    addHostedService(container, Unready);
    await expect(new Host(container).start()).rejects.toThrow('not ready');
    expect(executing?.aborted).toBe(true);
  });

  test.each<(signal: AbortSignal) => Promise<void>>([
    async () => {},
    (signal) => setTimeout(60_000, undefined, { signal }),
    (signal) => once(signal, 'abort').then(() => signal.throwIfAborted()),
  ])('that returns, or ends by its own signal, is no failure (%#)', async (execute) => {
    const { host } = backgroundHost(execute);
    const running = host.run();
    await host.start();
    expect(await stateOf(running)).toBe('pending');
    await Promise.all([host.stop(), running]);
  });
});

describe('in a process', () => {
  const script = 'test/fixtures/hosted.ts';

  test.each(['SIGINT', 'SIGTERM'] as const)('%s drains the bus', async (signal) => {
    const { child, printed, ended } = startScript(script);
    await printed(/ready/);
    child.kill(signal);
    expect(await ended).toMatchObject({
      code: 0,
      stdout: `ready\nstopping\n${'handled\n'.repeat(3)}ended 0\n`,
    });
  });

  test('a second signal cuts the drain short, and what is left is logged', async () => {
    const { child, printed, ended } = startScript(script, ['hang']);
    await printed(/ready/);
    child.kill('SIGINT');
    await printed(/stopping/);
    child.kill('SIGTERM');
    const { code, stdout } = await ended;
    expect([code, stdout.match(/"reason":"shutdown"/g)?.length]).toEqual([0, 3]);
  });

  test('under a terminal, one Ctrl-C that arrives twice still drains', async () => {
    const { child, printed, ended } = startScript(script, ['twice']);
    await printed(/ready/);
    child.kill('SIGINT');
    expect((await ended).stdout).toBe(`ready\nstopping\n${'handled\n'.repeat(3)}ended 0\n`);
  });

  test.each(['stop', 'throw'])(
    'with its output gone, a process that logs can still %s',
    async (mode) => {
      const { child, printed, ended } = startScript('test/fixtures/broken-pipe.ts', [mode]);
      await printed(/ready/);
      child.stdout.destroy();
      child.stdin.end();
      const { code, stderr } = await ended;
      expect([code, /^(stopped|Error: crash)$/m.exec(stderr)?.[0]]).toEqual(
        mode === 'stop' ? [0, 'stopped'] : [1, 'Error: crash'],
      );
    },
  );

  test('a crash drains the bus, then fails the process', async () => {
    const { code, stdout, stderr } = await runScript(script, ['crash']);
    expect([code, stdout.match(/^handled/gm)?.length]).toEqual([1, 3]);
    expect(stderr).toContain('producer crashed');
  });
});
