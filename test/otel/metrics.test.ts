import { instrument } from 'pulsebus/otel';
import { flowOf, Ping, startBus } from '../support/bus';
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
  expect(await points('messaging.client.consumed.messages')).toMatchObject([{ value: 2 }]);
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
