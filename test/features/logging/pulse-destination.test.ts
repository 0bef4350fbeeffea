import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setImmediate } from 'node:timers/promises';
import { Container } from 'inversify';
import { multistream, pino, type LoggerOptions } from 'pino';
import {
  addPulseBus,
  AuditFlow,
  BatchFlow,
  Conduit,
  LogPulse,
  pulseDestination,
  type BusOptions,
  type FlowContext,
} from 'pulsebus';
import { gate, range, settle } from '../../support/async';
import { flowOf, makeBus, Ping, Pong } from '../../support/bus';
import { ThreadLogFlow } from './fixtures/log-flow';

/** A bus whose own logger feeds it. `heard` gets every LogPulse. */
function loggedBus(
  flows: Parameters<typeof makeBus>[0] = [],
  options: BusOptions = {},
  { loggerOptions = {}, listens = true } = {},
) {
  const container = new Container();
  const written: string[] = [];
  const heard: LogPulse[] = [];
  const destination = pulseDestination(() => container.get(Conduit));
  const file = { write: (line: string) => written.push(JSON.parse(line).msg) };
  // A loop is cut here, so that it fails the test instead of hanging it.
  const hooks: LoggerOptions['hooks'] = {
    logMethod(args, method) {
      if (written.length < 200) method.apply(this, args);
    },
  };
  const logger = pino({ ...loggerOptions, hooks }, multistream([file, destination]));
  const listener = flowOf(LogPulse, (line) => heard.push(line));
  const bus = makeBus(listens ? [listener, ...flows] : flows, { logger, ...options }, container);
  const messages = async () => {
    await bus.nexus.idle();
    await settle();
    await bus.nexus.idle();
    return heard.map((line) => line.message);
  };
  return { ...bus, logger, destination, written, heard, messages };
}

async function startLoggedBus(...args: Parameters<typeof loggedBus>) {
  const bus = loggedBus(...args);
  await bus.nexus.start();
  return bus;
}

describe('a LogPulse', () => {
  it('has the level, message, bound fields and error of its line', async () => {
    const { logger, heard, nexus } = await startLoggedBus();
    const err = Object.assign(new TypeError('no card'), { code: 'E_CARD' });
    logger.child({ requestId: 7 }).warn({ err, order: { id: 'a\nb' } }, 'Try %d failed', 2);
    logger.info({ level: 'gold', time: 'noon', err: 'only text' });
    await nexus.idle();

    expect(heard[0]).toMatchObject({ level: 'warn', message: 'Try 2 failed' });
    expect(heard[0]!.fields).toEqual({ requestId: 7, order: { id: 'a\nb' } });
    const { error } = heard[0]!;
    expect(error).toBeInstanceOf(Error);
    expect(error).toMatchObject({ name: 'TypeError', message: 'no card', code: 'E_CARD' });
    expect(error!.stack).toBe(err.stack);
    expect(heard[1]).toEqual(
      new LogPulse('info', '', { level: 'gold', time: 'noon', err: 'only text' }),
    );
  });

  it("follows the logger's redaction, keys and levels", async () => {
    const loggerOptions = {
      redact: ['card', 'problem.token'],
      messageKey: 'text',
      errorKey: 'problem',
      serializers: { problem: pino.stdSerializers.err },
      customLevels: { notice: 35 },
    };
    const { logger, heard, nexus } = await startLoggedBus([], {}, { loggerOptions });
    const problem = Object.assign(new Error('refused'), { token: 'secret' });
    (logger as any).notice({ card: '4111', problem }, 'Paid');
    await nexus.idle();

    expect(heard[0]).toMatchObject({ level: 'notice', message: 'Paid' });
    expect(heard[0]!.fields).toEqual({ card: '[Redacted]' });
    expect(heard[0]!.error).toMatchObject({ message: 'refused', token: '[Redacted]' });
  });

  it('is made of lines that pino did not write, too', async () => {
    const { destination, heard, nexus } = await startLoggedBus();
    destination.write('{"level":50,"msg":"piped","n":1}\n');
    destination.write('not JSON\n');
    await nexus.idle();
    expect(heard).toEqual([
      new LogPulse('error', 'piped', { n: 1 }),
      new LogPulse('info', 'not JSON'),
    ]);
  });
});

describe('pulseDestination', () => {
  it.each([undefined, {}, Conduit])('refuses %p for a conduit', (value) => {
    expect(() => pulseDestination(value as never)).toThrow(/takes a Conduit, or a function/);
  });

  it('counts the lines written before there is a conduit, and then finds it', () => {
    const container = new Container();
    const destination = pulseDestination(() => container.get(Conduit));
    const logger = pino({}, destination);
    logger.info('too early');
    addPulseBus(container, { logger });
    logger.info('held until start');
    expect(destination.dropped).toBe(1);
  });

  it('delivers the lines from before start, and counts those after stop', async () => {
    const { logger, nexus, destination, messages } = loggedBus();
    logger.info('early');
    await nexus.start();
    await nexus.stop();
    logger.info('late');
    expect(await messages()).toEqual(['early']);
    expect(destination.dropped).toBe(1);
  });

  it('never takes a flow past its capacity, even one that logs to itself', async () => {
    const held = gate();
    const chatty = flowOf<Ping | LogPulse>(
      Ping,
      (pulse, { logger }) => {
        if (pulse instanceof Ping) for (const n of range(10)) logger.info(`line ${n}`);
        return held.opened;
      },
      { capacity: 2, name: 'chatty' },
    );
    chatty[0].prototype.canHandle = () => true;
    const { conduit, nexus, destination } = await startLoggedBus([chatty]);
    await conduit.send(new Ping());
    await settle();
    expect(nexus.stats().flows.chatty).toMatchObject({ running: 1, queued: 2 });
    expect(destination.dropped).toBe(8);
  });

  it('keeps a line out of the chain of the flow that wrote it', async () => {
    const { conduit, letters, nexus } = await startLoggedBus([
      flowOf(Ping, (_, { logger }) => logger.info('working')),
      flowOf(LogPulse, () => Promise.reject(new Error('log store is down'))),
      flowOf(LogPulse, () => gate().opened),
    ]);
    await conduit.sendAndWait(new Ping());
    await settle();
    expect(letters.map(({ pulse }) => pulse)).toEqual([expect.any(LogPulse)]);
    expect(nexus.stats().sent).toBe(2);
  });
});

describe.each([true, false])('with asyncContext %s', (asyncContext) => {
  it('hears flows and the bus while it drains, but nobody else', async () => {
    const failing = flowOf(Ping, async (_, { logger }) => {
      await setImmediate();
      logger.info('draining');
      throw new Error('boom');
    });
    const { conduit, nexus, logger, destination, messages } = await startLoggedBus([failing], {
      asyncContext,
    });
    await conduit.send(new Ping());
    const stopped = nexus.stop();
    logger.info('outside');
    await stopped;
    expect(await messages()).toEqual(['draining', expect.stringContaining('dead letter')]);
    expect(destination.dropped).toBe(1);
  });

  /** Logs one line, and expects that it alone became a pulse, though `lines` more were written. */
  async function expectNoEcho(bus: ReturnType<typeof loggedBus>, lines: number) {
    bus.logger.error(new Error('first'));
    expect(await bus.messages()).toEqual(['first']);
    expect(bus.written).toHaveLength(1 + lines);
    expect(bus.destination.dropped).toBe(0);
  }

  it("makes no pulse of a log flow's lines", async () => {
    const logging = flowOf(LogPulse, async (_, { logger }) => {
      bus.logger.info('by any logger');
      await setImmediate();
      logger.child({ deeper: true }).info('by its own, after an await');
    });
    const bus = await startLoggedBus([logging], { asyncContext });
    await expectNoEcho(bus, 2);
  });

  it('nor of those of its follow-ups, through a batch and a new correlation', async () => {
    class Ship extends BatchFlow.of(LogPulse) {
      async handleBatch(_: LogPulse[], { logger, send }: FlowContext) {
        await setImmediate();
        logger.info('shipping');
        await send(new Ping(), { correlationId: 'other' });
      }
    }
    const bus = await startLoggedBus(
      [
        Ship,
        flowOf(Ping, (_, { send }) => send(new Pong()), { inheritContext: false }),
        flowOf(Pong, () => bus.logger.info('two steps on')),
      ],
      { asyncContext },
    );
    await expectNoEcho(bus, 2);
  });

  it('nor of those on a worker thread', async () => {
    const bus = await startLoggedBus([ThreadLogFlow], { asyncContext, workers: { maxThreads: 1 } });
    await expectNoEcho(bus, 3);
    expect(bus.written).toContain('context saw first');
  });

  it('nor of its audit line, though other audit lines become pulses', async () => {
    const bus = await startLoggedBus([AuditFlow, flowOf(Ping, () => {})], { asyncContext });
    await bus.conduit.send(new Ping());
    expect(await bus.messages()).toEqual(['Pulse']);
    expect(bus.written).toEqual(['Pulse', 'Pulse']);
  });

  it('nor of its retry, its dead letter, or what the hook logs and sends', async () => {
    const bus = await startLoggedBus(
      [
        flowOf(LogPulse, () => Promise.reject(new Error('down')), {
          retry: { attempts: 2, delayMs: 0 },
        }),
        flowOf(Ping, (_, { logger }) => logger.info('alerted')),
      ],
      {
        asyncContext,
        onDeadLetter: async () => {
          bus.logger.warn('hook');
          await bus.conduit.send(new Ping());
          throw new Error('hook failed');
        },
      },
    );
    await expectNoEcho(bus, 5);
  });

  it('nor of the drops that it causes', async () => {
    const bus = await startLoggedBus(
      [
        flowOf(LogPulse, (_, { send }) => range(5).forEach((n) => void send(new Ping(n)))),
        flowOf(Ping, () => {}, { capacity: 1, whenFull: 'drop-newest' }),
      ],
      { asyncContext },
    );
    await expectNoEcho(bus, 2);
  });

  it('makes pulses of the drops of other pulses', async () => {
    const dropping = flowOf(Ping, () => {}, { capacity: 1, whenFull: 'drop-newest' });
    const bus = await startLoggedBus([dropping], { asyncContext });
    for (const n of range(5)) bus.conduit.trySend(new Ping(n));
    await bus.messages();
    expect(bus.heard.map(({ fields }) => fields.dropped)).toEqual([1, 2]);
  });

  it('makes no pulse of the warning that nobody listens', async () => {
    const onUnrouted = () => bus.logger.warn('hook');
    const bus = loggedBus([], { asyncContext, onUnrouted }, { listens: false });
    bus.logger.info('before start');
    await bus.nexus.start();
    bus.logger.info('after');
    await bus.messages();
    expect(bus.nexus.stats()).toMatchObject({ sent: 2, unrouted: 2 });
  });

  it('nor of a line from something that watches sends', async () => {
    const bus = await startLoggedBus([], { asyncContext });
    const watch = () => bus.logger.info('sent');
    subscribe('pulsebus:send', watch);
    await expectNoEcho(bus, 1).finally(() => unsubscribe('pulsebus:send', watch));
  });
});

describe('with async context', () => {
  it('knows any logger after an await, and after the attempt has ended', async () => {
    const late = gate();
    const logging = flowOf(LogPulse, async () => {
      await setImmediate();
      bus.logger.info('after an await');
      void setImmediate().then(() => late.open(bus.logger.info('left behind')));
    });
    const bus = await startLoggedBus([logging]);
    bus.logger.info('first');
    await late.opened;
    expect(await bus.messages()).toEqual(['first']);
    expect(bus.written).toEqual(['first', 'after an await', 'left behind']);
  });

  it('knows a hook after an await', async () => {
    const onUnrouted = async () => {
      await setImmediate();
      bus.logger.warn('hook');
    };
    const bus = await startLoggedBus([], { onUnrouted }, { listens: false });
    bus.logger.info('first');
    await bus.messages();
    expect(bus.written).toContain('hook');
    expect(bus.nexus.stats().sent).toBe(1);
  });

  it('hears other lines while a log flow is running', async () => {
    const held = gate();
    const bus = await startLoggedBus([flowOf(LogPulse, () => held.opened)]);
    bus.logger.info('first');
    await settle();
    bus.logger.info('second');
    held.open();
    expect(await bus.messages()).toEqual(['first', 'second']);
  });
});
