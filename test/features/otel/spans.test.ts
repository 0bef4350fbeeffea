import { setImmediate } from 'node:timers/promises';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { BatchFlow, type FlowContext } from 'pulsebus';
import { instrument } from 'pulsebus/otel';
import { gate, settle } from '../../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong } from '../../support/bus';
import { runScript } from '../../support/process';
import { Done, Job, Threaded } from './fixtures/threaded';
import { FLOW, telemetry, useContextManager } from './support';

function tracedBus(...args: Parameters<typeof makeBus>) {
  const bus = makeBus(...args);
  const otel = telemetry();
  return { ...bus, ...otel, undo: instrument(bus.nexus, otel.providers) };
}

async function startTracedBus(...args: Parameters<typeof makeBus>) {
  const bus = tracedBus(...args);
  await bus.nexus.start();
  return bus;
}

const relay = async (_: Ping, { send }: FlowContext) => {
  await setImmediate();
  await send(new Pong());
};
const CHAIN = 'send Ping > process Ping > send Pong > process Pong';

it('makes a producer span for a send, and a consumer span for each flow', async () => {
  const { conduit, nexus, named } = await startTracedBus([
    flowOf(Ping, () => {}, { name: 'first' }),
    flowOf(Ping, settle, { name: 'second' }),
  ]);
  const ping = new Ping();
  await conduit.send(ping, { correlationId: 'request-1' });
  await nexus.idle();

  const common = {
    'messaging.system.name': 'pulsebus',
    'messaging.system': 'pulsebus',
    'messaging.destination.name': 'Ping',
    'messaging.message.id': ping.pulseId,
    'messaging.message.conversation_id': 'request-1',
  };
  const [producer] = named('send Ping');
  expect(producer!.kind).toBe(SpanKind.PRODUCER);
  expect(producer!.attributes).toEqual({
    ...common,
    'messaging.operation.name': 'send',
    'messaging.operation.type': 'send',
  });
  expect(named('process Ping')).toMatchObject(
    ['first', 'second'].map((flow) => ({
      kind: SpanKind.CONSUMER,
      status: { code: SpanStatusCode.UNSET },
      parentSpanContext: producer!.spanContext(),
      links: [{ context: producer!.spanContext() }],
      attributes: { ...common, [FLOW]: flow, 'messaging.operation.type': 'process' },
    })),
  );
});

describe.each([
  { asyncContext: true, inheritContext: true, manager: true },
  { asyncContext: true, inheritContext: false, manager: true },
  { asyncContext: false, inheritContext: true, manager: true },
  { asyncContext: true, inheritContext: true, manager: false },
  { asyncContext: false, inheritContext: true, manager: false },
])('with %j', ({ asyncContext, inheritContext, manager }) => {
  const options = { asyncContext, defaults: { inheritContext }, workers: { maxThreads: 1 } };
  beforeEach(() => manager && useContextManager());

  it('keeps each chain in a trace of its own, from before start too', async () => {
    const bus = tracedBus([flowOf(Ping, relay), flowOf(Pong, () => {})], options);
    await bus.conduit.send(new Ping());
    await bus.nexus.start();
    await bus.conduit.sendAll([new Ping(), new Ping()]);
    await bus.nexus.idle();
    await settle();
    expect(bus.ancestries('process Pong')).toEqual([CHAIN, CHAIN, CHAIN]);
    expect(new Set(bus.named('process Pong').map((span) => span.spanContext().traceId)).size).toBe(
      3,
    );
  });

  it('keeps the trace across a worker thread', async () => {
    const bus = await startTracedBus([Threaded, flowOf(Done, () => {})], options);
    await bus.conduit.sendAndWait(new Job());
    const chain = 'sendAndWait Job > process Job > send Done > process Done';
    expect(bus.ancestries('process Done')).toEqual([chain, chain]);
  });
});

it("nests in the sender's span, and round the flow's own", async () => {
  useContextManager();
  const inSpan = (name: string, work: () => Promise<void>): Promise<void> =>
    bus.tracer.startActiveSpan(name, (span) => work().finally(() => span.end()));
  const bus = await startTracedBus([
    flowOf(Ping, (ping, context) => inSpan('inner', () => relay(ping, context))),
    flowOf(Pong, () => {}),
  ]);
  await inSpan('request', () => bus.conduit.sendAndWait(new Ping()));
  expect(bus.ancestries('process Pong')).toEqual([
    'request > sendAndWait Ping > process Ping > inner > send Pong > process Pong',
  ]);
});

it('follows an injected Conduit with asyncContext false, by the context manager', async () => {
  useContextManager();
  const sendLater = (): Promise<void> => setImmediate().then(() => bus.conduit.send(new Pong()));
  const bus = await startTracedBus([flowOf(Ping, sendLater), flowOf(Pong, () => {})], {
    asyncContext: false,
  });
  await bus.conduit.send(new Ping());
  await bus.nexus.idle();
  expect(bus.ancestries('process Pong')).toEqual([CHAIN]);
});

describe('a batch', () => {
  class Batches extends BatchFlow.of(Ping) {
    handleBatch([ping]: Ping[], context: FlowContext) {
      return relay(ping!, context);
    }
  }

  it.each([
    ['begins a trace for pulses of several', false, 'process Ping > send Pong > process Pong'],
    ['stays in the trace that its pulses share', true, `request > ${CHAIN}`],
  ])('links to each send, and %s', async (_, shared, ancestry) => {
    useContextManager();
    const bus = tracedBus([Batches, flowOf(Pong, () => {})]);
    const send = () => bus.conduit.sendAll([new Ping(), new Ping()]);
    await (shared
      ? bus.tracer.startActiveSpan('request', (span) => send().then(() => span.end()))
      : send());
    await bus.nexus.start();
    await bus.nexus.idle();

    const [batch] = bus.named('process Ping');
    expect(batch!.attributes['messaging.batch.message_count']).toBe(2);
    expect(batch!.links.map(({ context }) => context)).toEqual(
      bus.named('send Ping').map((span) => span.spanContext()),
    );
    expect(bus.ancestries('process Pong')).toEqual([ancestry]);
  });
});

it('marks each failed attempt, whatever it threw, and keeps a replay in the trace', async () => {
  const outcomes = [
    () => Promise.reject(new TypeError('boom')),
    () => Promise.reject(undefined),
    () => gate().opened,
    () => {},
  ];
  const bus = await startTracedBus([
    flowOf(Ping, () => outcomes.shift()!(), { retry: { attempts: 3, delayMs: 0 }, timeoutMs: 20 }),
  ]);
  await failureOf(bus.conduit.sendAndWait(new Ping()));
  await bus.nexus.deadLetters.replay();
  await bus.nexus.idle();

  const attempts = bus.named('process Ping');
  expect(
    attempts.map(({ attributes }) => [attributes['pulsebus.attempt'], attributes['error.type']]),
  ).toEqual([
    [1, 'TypeError'],
    [2, '_OTHER'],
    [3, 'FLOW_TIMEOUT'],
    [1, undefined],
  ]);
  expect(attempts[0]).toMatchObject({
    status: { code: SpanStatusCode.ERROR, message: 'boom' },
    events: [{ name: 'exception', attributes: { 'exception.message': 'boom' } }],
  });
  expect(new Set(bus.ancestries('process Ping'))).toEqual(
    new Set(['sendAndWait Ping > process Ping']),
  );
  expect(bus.named('sendAndWait Ping')[0]!.attributes['error.type']).toBe('DELIVERY_FAILED');
});

it('marks refused sends, and ends the spans that stop cuts short', async () => {
  const bus = await startTracedBus([flowOf(Ping, () => gate().opened, { capacity: 1 })]);
  await bus.conduit.sendAll([new Ping(), new Ping()]);
  expect(bus.conduit.trySend(new Ping())).toBe(false);
  const waiting = failureOf(bus.conduit.send(new Ping()));
  await bus.nexus.stop({ timeoutMs: 0 });
  await waiting;
  await failureOf(bus.conduit.send(new Ping()));

  const failures = bus.spans().filter(({ status }) => status.code === SpanStatusCode.ERROR);
  expect(failures.map(({ name, attributes }) => [name, attributes['error.type']])).toEqual([
    ['trySend Ping', 'BUS_FULL'],
    ['process Ping', 'BUS_CLOSED'],
    ['send Ping', 'BUS_CLOSED'],
    ['send Ping', 'BUS_CLOSED'],
  ]);
});

it('neither hides an unhandled rejection nor makes one', async () => {
  for (const mode of ['plain', 'instrumented'])
    expect((await runScript('test/features/otel/fixtures/unhandled.ts', [mode])).stdout).toBe(
      'DELIVERY_FAILED\n',
    );
});

it.each(['onStart', 'onEnd'])(
  'loses no pulse to a span processor whose %s throws',
  async (hook) => {
    const idle = async () => {};
    const processor = {
      onStart() {},
      onEnd() {},
      forceFlush: idle,
      shutdown: idle,
      [hook]: () => JSON.parse(''),
    };
    const { conduit, nexus } = makeBus([flowOf(Ping, () => {}, { name: 'ping' })]);
    instrument(nexus, { tracerProvider: new BasicTracerProvider({ spanProcessors: [processor] }) });
    await nexus.start();
    await conduit.sendAndWait(new Ping());
    expect(nexus.stats().flows.ping!.handled).toBe(1);
  },
);

describe('instrument', () => {
  it('is undone, running spans included, and can then use the global provider', async () => {
    const held = gate();
    const bus = await startTracedBus([flowOf(Ping, () => held.opened)]);
    await bus.conduit.send(new Ping());
    await settle();
    bus.undo();
    held.open();
    await bus.conduit.sendAndWait(new Ping());
    expect(bus.spans().map(({ name }) => name)).toEqual(['send Ping', 'process Ping']);

    instrument(bus.nexus);
    trace.setGlobalTracerProvider(bus.providers.tracerProvider);
    bus.undo();
    await bus.conduit.sendAndWait(new Ping()).finally(() => trace.disable());
    expect(bus.spans()).toHaveLength(4);
  });

  it('refuses bad input, and a second call', () => {
    const { nexus, container } = tracedBus([]);
    expect(() => instrument(container as never)).toThrow(/takes the Nexus/);
    expect(() => instrument(nexus, { meterProvider: {} as never })).toThrow(
      /takes a MeterProvider/,
    );
    expect(() => instrument(nexus)).toThrow(/instrumented already/);
  });

  it('says what to install when the API is missing', () => {
    jest.isolateModules(() => {
      jest.doMock('@opentelemetry/api', () => {
        throw Object.assign(new Error("Cannot find module '@opentelemetry/api'"), {
          code: 'MODULE_NOT_FOUND',
        });
      });
      expect(() => jest.requireActual('pulsebus/otel')).toThrow('npm install @opentelemetry/api');
    });
  });
});
