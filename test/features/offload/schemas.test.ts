import { fromCloudEvent } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { flowOf, startBus } from '../../support/bus';
import { Forwarder, Priced } from './fixtures/priced';

test('a parsed pulse that a worker flow sends on is transformed once', async () => {
  const got: Priced[] = [];
  const ledger = flowOf(Priced, (priced) => got.push(priced), { name: 'ledger', durable: true });
  const { conduit, nexus, letters } = await startBus([Forwarder, ledger], {
    transport: memoryTransport(),
    workers: { maxThreads: 1 },
  });
  const data = { price: 2, code: '7' };
  const event = { specversion: '1.0', id: 'a', source: '/shop', type: 'Priced', data };
  await conduit.send(fromCloudEvent(event, [Priced]));
  await nexus.idle();
  expect(letters).toEqual([]);
  expect(got).toMatchObject([
    { price: 200, code: 7 },
    { price: 200, code: 7, pulseId: 'forwarded' },
  ]);
});
