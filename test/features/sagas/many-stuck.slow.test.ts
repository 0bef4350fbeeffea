import { useSqlite } from '../../durable/stores/sqlite/support';
import { range } from '../../support/async';
import { Begin, fail, Next, startScripted, until } from './support';

const sqlite = useSqlite();

test('idle does not wait for the pulses behind more than a page of stuck steps', async () => {
  const bus = await startScripted(sqlite.bus(), { script: { bad: () => fail() } });
  const keys = range(1100);
  await Promise.all(keys.map((key) => bus.conduit.send(new Begin(key, 'bad'))));
  await bus.conduit.sendAll(keys.slice(-20).map((key) => new Next(key, 'later')));
  await until(() => bus.letters.length === keys.length);
  await bus.nexus.idle();

  expect(await bus.nexus.pending.count({ state: 'waiting' })).toBe(20);
});
