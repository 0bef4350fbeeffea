import type { FlowContext } from 'pulsebus';
import { gate, range } from '../support/async';
import { Ping, startBus } from '../support/bus';
import { batchSubject } from './durable-batches';
import { subject, until, type Store } from './store';

const HOUR = 3_600_000;
const pings = (count: number) => range(count).map((n) => new Ping(n));

export function controlsFlow(store: Store) {
  test.each([1, 8])(
    'a rate limit spaces attempts, and uses none up, at concurrency %i',
    async (concurrency) => {
      const begun: { n: number; attempt: number; at: number }[] = [];
      const handle = ({ n }: Ping, { attempt }: FlowContext) =>
        begun.push({ n, attempt, at: performance.now() });
      const flow = subject(handle, { concurrency, rateLimit: { limit: 3, perMs: 100 } });
      const { conduit, nexus } = await startBus([flow], store.bus());
      const sentAt = performance.now();
      await conduit.sendAll(pings(15));
      await nexus.idle();
      const order = begun.map(({ n }) => n);
      expect(concurrency === 1 ? order : order.sort((a, b) => a - b)).toEqual(range(15));
      expect(begun.filter(({ attempt }) => attempt > 1)).toEqual([]);
      expect(begun.filter(({ at }, index) => at < sentAt + Math.floor(index / 3) * 100)).toEqual(
        [],
      );
    },
  );

  test('a rate limit counts a batch as one attempt, and stop does not wait for it', async () => {
    const sender = await startBus([subject()], store.bus({ consume: false }));
    await sender.conduit.sendAll(pings(25));
    const sizes: number[] = [];
    const options = { batch: { size: 10 }, rateLimit: { limit: 2, perMs: HOUR } };
    const { nexus } = await startBus(
      [batchSubject(({ length }) => sizes.push(length), options)],
      store.bus(),
    );
    await until(() => nexus.stats().flows.subject!.handled === 20);
    expect(await nexus.stop()).toEqual({ undelivered: [] });
    expect([sizes, await store.countWaiting('subject')]).toEqual([[10, 10], 5]);
  });

  test('an open circuit shows in health, and leaves the backlog to others, whole and in order', async () => {
    const tried = new Set<number>();
    const fail = ({ n }: Ping) => (tried.add(n), Promise.reject(new Error('no')));
    const circuitBreaker = { failures: 2, pauseMs: HOUR };
    const broken = await startBus([subject(fail, { circuitBreaker, concurrency: 4 })], store.bus());
    await broken.conduit.sendAll(pings(30));
    await until(() => broken.nexus.health().flows.subject!.circuit === 'open');
    expect(broken.nexus.health()).toMatchObject({ ok: false, problems: [expect.any(String)] });
    expect(await broken.nexus.stop()).toEqual({ undelivered: [] });
    expect(tried.size).toBeLessThanOrEqual(5);

    const got: number[][] = [];
    const { nexus } = await startBus(
      [subject(({ n }, { attempt }) => got.push([n, attempt]))],
      store.bus(),
    );
    await nexus.idle();
    expect(got).toEqual(range(30).flatMap((n) => (tried.has(n) ? [] : [[n, 1]])));
  });

  test('a circuit tries one pulse after each pause, and closes when that succeeds', async () => {
    let failures = 4;
    const handle = () => (failures-- > 0 ? Promise.reject(new Error('no')) : undefined);
    const options = {
      circuitBreaker: { failures: 2, pauseMs: 30 },
      retry: { attempts: 5, delayMs: 0 },
    };
    const { conduit, nexus, letters } = await startBus([subject(handle, options)], store.bus());
    await conduit.sendAll(pings(20));
    await nexus.idle();
    expect([nexus.stats().flows.subject, letters]).toMatchObject([{ handled: 20, retried: 4 }, []]);
    expect(nexus.health()).toMatchObject({ ok: true, flows: { subject: { circuit: 'closed' } } });
  });

  test('health gives the wait of the oldest pulse, whatever its priority, in any process', async () => {
    const sender = await startBus([subject()], store.bus({ consume: false }));
    const oldestWait = () => sender.nexus.health().flows.subject!.oldestWaitingMs;
    expect(sender.nexus.health()).toMatchObject({ ok: true, problems: [] });
    expect(oldestWait()).toBe(0);
    const sentAt = Date.now();
    await sender.conduit.send(new Ping(), { priority: -1 });
    await until(() => oldestWait() >= 300);
    await sender.conduit.send(new Ping(), { priority: 1 });

    const go = gate();
    const { nexus } = await startBus([subject(() => go.opened)], store.bus());
    await until(() => nexus.health().flows.subject!.oldestWaitingMs >= 300);
    expect(oldestWait()).toBeLessThanOrEqual(Date.now() - sentAt + 5);
    go.open();
    await sender.nexus.idle();
    expect(oldestWait()).toBe(0);
  });
}
