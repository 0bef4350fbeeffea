import { randomUUID } from 'node:crypto';
import { context, propagation } from '@opentelemetry/api';
import { W3CBaggagePropagator } from '@opentelemetry/core';
import type { FlowContext } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { instrument } from 'pulsebus/otel';
import { gate, settle } from '../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { startRedis, type RedisServer } from '../../support/redis';
import { telemetry, useContextManager } from './support';

let redis: RedisServer;
beforeAll(async () => (redis = await startRedis()));
afterAll(() => redis.stop());

/** Sends a Ping from one bus, which another handles with `handle`, and then with a Pong. */
async function crossRedis(handle: (context: FlowContext) => void) {
  const otel = telemetry();
  const done = gate();
  const prefix = randomUUID();
  const relay = (_: Ping, flowContext: FlowContext) => {
    handle(flowContext);
    return flowContext.send(new Pong());
  };
  const flows = [
    flowOf(Ping, relay, { name: 'relay', durable: true, retry: { attempts: 2, delayMs: 0 } }),
    flowOf(Pong, () => done.open()),
  ];
  const [producer, consumer] = await Promise.all(
    [false, true].map(async (consume) => {
      const transport = bullmqTransport({ connection: redis.connection, prefix, consume });
      const bus = await startBus(flows, { transport });
      instrument(bus.nexus, otel.providers);
      return bus;
    }),
  );
  const baggage = propagation.createBaggage({ tenant: { value: 'north' } });
  await context.with(propagation.setBaggage(context.active(), baggage), () =>
    producer!.conduit.send(new Ping()),
  );
  await done.opened;
  await consumer!.nexus.stop();
  await settle();
  return otel;
}

it('keeps one trace across Redis and a retry, with no propagator set', async () => {
  const { ancestries, named, points } = await crossRedis(({ attempt }) => {
    if (attempt === 1) throw new Error('not yet');
  });
  expect(ancestries('process Ping')).toEqual([
    'send Ping > process Ping',
    'send Ping > process Ping',
  ]);
  expect(ancestries('process Pong')).toEqual([
    'send Ping > process Ping > send Pong > process Pong',
  ]);
  expect(named('process Ping')[0]!.parentSpanContext!.isRemote).toBe(true);
  expect(await points('pulsebus.queue.duration')).toMatchObject([
    { value: { count: 1 } },
    { value: { count: 1 } },
  ]);
});

it('carries what the global propagator writes, too', async () => {
  useContextManager();
  propagation.setGlobalPropagator(new W3CBaggagePropagator());
  const tenants: unknown[] = [];
  const { ancestries } = await crossRedis(() => {
    tenants.push(propagation.getActiveBaggage()?.getEntry('tenant')?.value);
  });
  expect(tenants).toEqual(['north']);
  expect(ancestries('process Ping')).toEqual(['send Ping > process Ping']);
});

it('names the server on what crosses it, and on nothing else', async () => {
  const { spans } = await crossRedis(() => {});
  const servers = spans().map(({ name, attributes }) => [
    name,
    [attributes['server.address'], attributes['server.port']],
  ]);
  const [there, nowhere] = [
    ['127.0.0.1', redis.port],
    [undefined, undefined],
  ];
  expect(Object.fromEntries(servers)).toEqual({
    'send Ping': there,
    'process Ping': there,
    'send Pong': nowhere,
    'process Pong': nowhere,
  });
});
