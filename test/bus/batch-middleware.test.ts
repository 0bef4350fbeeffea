import { AsyncLocalStorage } from 'node:async_hooks';
import { BatchFlow, type Middleware } from 'pulsebus';
import { range } from '../support/async';
import { Ping, startBus } from '../support/bus';

const pings = () => range(3).map((n) => new Ping(n));

test.each<[string, (tenant: AsyncLocalStorage<unknown>) => Middleware]>([
  ['run', (tenant) => (pulse, _, next) => tenant.run(pulse, next)],
  ['enterWith', (tenant) => (pulse, _, next) => (tenant.enterWith(pulse), next())],
])('a batch does not run in the context that middleware set for one pulse: %s', async (_, use) => {
  const tenant = new AsyncLocalStorage();
  const seen: unknown[] = [];
  class Batches extends BatchFlow.of(Ping) {
    handleBatch = ({ length }: Ping[]) => seen.push([length, tenant.getStore()]);
  }
  const { conduit } = await tenant.run('start', () =>
    startBus([Batches], { middleware: [use(tenant)] }),
  );
  await Promise.all(pings().map((ping) => conduit.sendAndWait(ping)));
  expect(seen).toEqual([[3, 'start']]);
});

test('retry.when is asked once about each failure in a batch that fails in part', async () => {
  const when = jest.fn((error) => error === 'again');
  const fail: Middleware = (pulse, { attempt }, next) => {
    const { n } = pulse as Ping;
    if (n > 0 && attempt === 1) throw n === 1 ? 'again' : 'final';
    return next();
  };
  class Batches extends BatchFlow.of(Ping) {
    handleBatch() {}
  }
  const retry = { attempts: 3, delayMs: 0, when };
  const { conduit, nexus } = await startBus([[Batches, { retry }]], { middleware: [fail] });
  for (const ping of pings()) void conduit.send(ping);
  await nexus.idle();
  expect(when.mock.calls).toEqual([['again'], ['final']]);
  expect(nexus.stats().flows.Batches).toMatchObject({ handled: 2, retried: 1, deadLettered: 1 });
});
