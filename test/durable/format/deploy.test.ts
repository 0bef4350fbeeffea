import { fromCloudEvent, pulse, toCloudEvent, type PulseOptions } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { z } from 'zod';
import { Sample } from '../../conformance/fixtures/samples';
import { flowOf, startBus } from '../../support/bus';

/** Starts one release of an app, with its own class of the pulse. */
async function deploy(transport: ReturnType<typeof memoryTransport>, options: PulseOptions) {
  @pulse({ type: 'order', ...options })
  class Order extends Sample {}
  const handled: object[] = [];
  const charge = flowOf(Order, (order) => handled.push({ ...order }), {
    durable: true,
    name: 'charge',
    retry: { attempts: 3 },
  });
  return { ...(await startBus([charge], { transport })), Order, handled };
}

test('a stored pulse that fails the new schema is a dead letter, which a later upgrade rescues', async () => {
  const transport = memoryTransport();
  const first = await deploy(transport, {});
  await first.conduit.send(new first.Order({ total: 1 }), { delayMs: 60_000 });
  await first.conduit.send(new first.Order({ currency: 'NOK' }), { delayMs: 60_000 });
  await first.nexus.stop();

  const schema = z.object({ currency: z.string() });
  const second = await deploy(transport, { schema });
  await transport.advance(60_000);
  expect(second.handled).toEqual([{ currency: 'NOK' }]);
  expect(second.letters).toMatchObject([{ attempts: 0, error: { code: 'INVALID_PULSE' } }]);
  await second.nexus.stop();

  const upgrade = { 1: (fields: object) => ({ currency: 'EUR', ...fields }) };
  const third = await deploy(transport, { schema, version: 2, upgrade });
  await third.nexus.deadLetters.replay();
  await third.nexus.idle();
  expect(third.handled).toEqual([{ total: 1, currency: 'EUR' }]);
});

test('an event that comes twice runs once', async () => {
  const { conduit, nexus, Order, handled } = await deploy(memoryTransport(), {});
  const event = toCloudEvent(new Order({ total: 1 }), { source: '/billing' });
  await conduit.send(fromCloudEvent(event, [Order]));
  await nexus.idle();
  await conduit.send(fromCloudEvent(event, [Order]));
  await nexus.idle();
  expect(handled).toEqual([{ total: 1 }]);
});
