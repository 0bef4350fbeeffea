import { postgresTransport } from 'pulsebus/postgres';
import { requireOutsideJest } from '../../durable/stores/postgres/support';
import { flowOf, Ping, startBus } from '../../support/bus';
import { headline, openPage, row, see } from './browser';
import { serve } from './support';

let postgres: any;
beforeAll(async () => {
  postgres = await requireOutsideJest('../../../../scripts/postgres.mjs').startPostgres({
    fsync: 'off',
  });
});
afterAll(() => postgres.stop());

test('says that the list cannot be read while PostgreSQL is down, and recovers by itself', async () => {
  const transport = postgresTransport({ connection: postgres.url, sendTimeoutMs: 2000 });
  const pings = flowOf(Ping, () => Promise.reject(new Error('Out of ink')), {
    name: 'pings',
    durable: true,
  });
  const { nexus, conduit } = await startBus([pings], { transport });
  await conduit.send(new Ping());
  await nexus.idle();
  await postgres.kill();
  const page = await openPage(`${(await serve(nexus)).url}#dead-letters`);
  await see(page, 'This list cannot be read.');
  await headline(page, 'Unhealthy');
  expect(await page.locator('main').innerText()).not.toContain('No dead letters');
  await postgres.restart();
  await row(page, 'Out of ink').waitFor();
  await see(page, '1 dead letter in 1 group');
  await see(page, 'Page 1: 1 of 1');
});
