import { Query } from 'pulsebus';
import { instrument } from 'pulsebus/otel';
import { failureOf, flowOf, Ping, Pong, startBus } from '../../support/bus';
import { FLOW, telemetry } from './support';

it('measures depth, waiting and handling, and leaves a delay out of the wait', async () => {
  jest.useFakeTimers();
  const { providers, points } = telemetry();
  const slow = () => new Promise((resolve) => setTimeout(resolve, 2000));
  const { conduit, nexus } = await startBus([flowOf(Ping, slow, { name: 'slow' })]);
  instrument(nexus, providers);
  await conduit.sendAll([new Ping(), new Ping(), new Ping()]);
  await conduit.send(new Ping(), { delayMs: 5000 });

  await jest.advanceTimersByTimeAsync(0);
  const depth = points('pulsebus.queue.depth');
  await jest.advanceTimersByTimeAsync(8000);
  jest.useRealTimers();

  expect(await depth).toMatchObject([{ value: 2, attributes: { [FLOW]: 'slow' } }]);
  expect(await points('pulsebus.queue.depth')).toMatchObject([{ value: 0 }]);
  expect(await points('pulsebus.queue.duration')).toMatchObject([
    { value: { count: 4, sum: 0 + 2 + 4 + 1 } },
  ]);
  expect(await points('messaging.process.duration')).toMatchObject([
    {
      value: { count: 4, sum: 8 },
      attributes: { [FLOW]: 'slow', 'messaging.destination.name': 'Ping' },
    },
  ]);
  expect(await points('messaging.client.operation.duration')).toMatchObject([
    { value: { count: 4 } },
  ]);
});

it('counts sends, deliveries, retries and dead letters, with no id in any attribute', async () => {
  const { providers, points } = telemetry();
  const { conduit, nexus } = await startBus([
    flowOf(Ping, () => Promise.reject(new RangeError()), {
      name: 'failing',
      retry: { attempts: 3, delayMs: 0 },
      capacity: 1,
      whenFull: 'drop-newest',
    }),
  ]);
  instrument(nexus, providers);
  for (const n of [1, 2, 3]) conduit.trySend(new Ping(n));
  await nexus.idle();

  expect(await points('messaging.client.sent.messages')).toMatchObject([{ value: 3 }]);
  expect(await points('messaging.client.consumed.messages')).toMatchObject([{ value: 6 }]);
  expect(await points('pulsebus.retries')).toMatchObject([
    { value: 4, attributes: { [FLOW]: 'failing' } },
  ]);
  expect(await points('pulsebus.dead_letters')).toMatchObject([
    { value: 1, attributes: { 'pulsebus.dead_letter.reason': 'dropped' } },
    { value: 2, attributes: { 'pulsebus.dead_letter.reason': 'failed' } },
  ]);
  expect(await points('messaging.process.duration')).toMatchObject([
    { value: { count: 6 }, attributes: { 'error.type': 'RangeError' } },
  ]);
});

it.each(['ask', 'sendAndWait'] as const)(
  'leaves the flow out of the metrics of %s',
  async (method) => {
    jest.useFakeTimers();
    class Count extends Query<number> {}
    const { providers, points, named } = telemetry();
    const fail = () => new Promise((_, reject) => setTimeout(reject, 2000, new RangeError()));
    const { conduit, nexus } = await startBus([flowOf(Count, fail)]);
    instrument(nexus, providers);
    const failed = failureOf(conduit[method](new Count()));
    await jest.advanceTimersByTimeAsync(2000);
    await failed;
    jest.useRealTimers();

    const [duration, ...others] = await points('messaging.client.operation.duration');
    expect([duration!.value, others]).toMatchObject([{ count: 1, sum: 0 }, []]);
    expect(Object.keys(duration!.attributes)).not.toContain('error.type');
    expect(await points('messaging.client.sent.messages')).toMatchObject([{ value: 1 }]);
    expect(await points('messaging.process.duration')).toMatchObject([{ value: { sum: 2 } }]);
    expect(named(`${method} Count`)[0]!.attributes['error.type']).toBeDefined();
  },
);

it('reports flow control, refusals and schedules', async () => {
  jest.useFakeTimers({ now: 0 });
  class Tick extends Pong {}
  const { providers, points } = telemetry();
  const { conduit, nexus } = await startBus(
    [
      flowOf(Ping, () => {}, { name: 'limited', rateLimit: { limit: 1, perMs: 2000 } }),
      flowOf(Ping, () => {}, { name: 'debounced', debounce: { ms: 100 } }),
      flowOf(Ping, () => Promise.reject(new Error('no')), {
        name: 'broken',
        circuitBreaker: { failures: 1, pauseMs: 60_000 },
        capacity: 3,
        whenFull: 'reject',
      }),
      flowOf(Tick, () => {}, { name: 'ticks' }),
    ],
    { schedules: [{ name: 'poll', everyMs: 1000, pulse: () => new Tick() }] },
  );
  instrument(nexus, providers);
  await conduit.sendAll([new Ping(), new Ping(), new Ping()]);
  await jest.advanceTimersByTimeAsync(0);
  await conduit.send(new Ping());
  await failureOf(conduit.send(new Ping()));
  await jest.advanceTimersByTimeAsync(3000);

  const valuesBy = async (name: string, attribute = FLOW) => {
    const collected = points(`pulsebus.${name}`);
    await jest.advanceTimersByTimeAsync(0);
    const all = (await collected) as { value: number; attributes: any }[];
    return Object.fromEntries(all.map(({ value, attributes }) => [attributes[attribute], value]));
  };
  expect(await valuesBy('circuit.state', 'pulsebus.circuit.state')).toEqual({
    closed: 0,
    open: 1,
    trial: 0,
  });
  expect(await valuesBy('throttled.time')).toEqual({ limited: 3, broken: 3 });
  expect(await valuesBy('superseded')).toMatchObject({ debounced: 3, limited: 0 });
  expect(await valuesBy('queue.oldest_wait')).toMatchObject({ broken: 3, debounced: 0 });
  expect(await valuesBy('refused', 'messaging.system')).toEqual({ pulsebus: 1 });
  expect(await valuesBy('schedule.ticks', 'pulsebus.schedule.outcome')).toEqual({
    sent: 3,
    skipped: 0,
  });
  jest.useRealTimers();
});
