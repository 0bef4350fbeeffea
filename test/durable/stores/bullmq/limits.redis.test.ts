import { bullmqTransport } from 'pulsebus/bullmq';
import { batchSubject } from '../../../conformance/durable-batches';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../../../support/bus';
import { subject, until, useRedis } from './support';

const redis = useRedis();
const pings = (count: number) => range(count).map((n) => new Ping(n));
const block = (ms: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const keyOf = (name: string) => `${redis.prefix()}:subject:${name}`;

afterEach(async () => {
  await redis.client().config('SET', 'maxmemory', '0');
  await redis.client().config('SET', 'maxmemory-policy', 'noeviction');
});

async function leave(count: number) {
  const { conduit, nexus } = await startBus([subject()], redis.bus({ consume: false }));
  await conduit.sendAll(pings(count));
  await nexus.stop();
}

describe('a full Redis', () => {
  const fill = () => redis.client().config('SET', 'maxmemory', '1');

  test('shows in health, and lets a new consumer recover, retry and replay its backlog', async () => {
    await leave(20);
    // A consumer died with this one.
    await redis.client().zrem(keyOf('prioritized'), '1');
    await redis.client().lpush(keyOf('active'), '1');
    await fill();
    let fails = true;
    const handle = ({ n }: Ping) =>
      n === 5 && fails ? Promise.reject(new Error('no')) : undefined;
    const flow = subject(handle, { retry: { attempts: 2, delayMs: 5 }, subscribe: true });
    const { nexus } = await startBus([flow], redis.bus({ redeliverAfterMs: 1000 }));
    expect(nexus.health().problems).toEqual([expect.stringContaining('OOM')]);
    await nexus.idle();
    fails = false;
    expect(await nexus.deadLetters.replay()).toBe(1);
    await nexus.idle();
    expect(nexus.stats().flows.subject).toMatchObject({ handled: 20, retried: 1 });
  });

  test('lets a consumer keep its hold, and lets a backlog be discarded', async () => {
    await leave(1500);
    await fill();
    const { nexus } = await startBus(
      [subject(() => new Promise(() => {}))],
      redis.bus({ redeliverAfterMs: 3000 }),
    );
    const expiry = async () => Date.now() + (await redis.client().pttl(keyOf('1:lock')));
    await until(() => nexus.stats().flows.subject!.running === 1);
    const first = await expiry();
    await until(
      async () => (await expiry()) > first + 500 && redis.client().exists(keyOf('1:lock')),
    );
    await nexus.stop({ timeoutMs: 0 });

    await (await startBus([], redis.bus())).nexus.retire('subject', { discard: true });
    const left = await redis.client().keys(keyOf('*'));
    expect(left.filter((key) => !key.includes(':de:'))).toEqual([]);
  });
});

describe('sends', () => {
  test('that are not awaited all succeed, though they take many times sendTimeoutMs', async () => {
    const { conduit } = await startBus(
      [subject()],
      redis.bus({ consume: false, sendTimeoutMs: 1000 }),
    );
    const sends = pings(20_000).map((ping) => conduit.send(ping));
    block(1200);
    await Promise.all(sends);
    expect(await redis.countWaiting('subject')).toBe(20_000);
  });

  test('do not time out because this process was too busy to read the answer', async () => {
    const { conduit } = await startBus(
      [subject()],
      redis.bus({ consume: false, sendTimeoutMs: 1000 }),
    );
    setImmediate(block, 1500);
    await expect(conduit.sendAll(pings(1000))).resolves.toBeUndefined();
  });

  test('that wait behind a frozen Redis fail together, and most never reach it', async () => {
    const { conduit } = await startBus(
      [subject()],
      redis.bus({ consume: false, sendTimeoutMs: 1000 }),
    );
    redis.server().freeze();
    const failures = await Promise.all(
      pings(5000).map((ping) => failureOf(conduit.send(ping))),
    ).finally(redis.server().thaw);
    expect(new Set(failures.map(({ code }) => code))).toEqual(new Set(['TRANSPORT_FAILED']));
    expect(await redis.countWaiting('subject')).toBeLessThan(1000);
  });

  test('that share a round trip fail alone, and can be made again', async () => {
    const other = flowOf(Pong, () => {}, { durable: true, name: 'other' });
    const { conduit } = await startBus([subject(), other], redis.bus({ consume: false }));
    await redis.client().set(keyOf('prioritized'), 'of the wrong type');
    const ping = new Ping();
    const results = await Promise.allSettled(
      [new Pong(), ping, new Pong()].map((pulse) => conduit.send(pulse)),
    );
    const reason = {
      code: 'TRANSPORT_FAILED',
      message: expect.stringMatching(/store Ping.*WRONGTYPE/),
    };
    expect(results).toMatchObject([{ status: 'fulfilled' }, { reason }, { status: 'fulfilled' }]);
    await redis.client().del(keyOf('prioritized'));
    await conduit.send(ping);
    expect([await redis.countWaiting('subject'), await redis.countWaiting('other')]).toEqual([
      1, 2,
    ]);
  });
});

describe('an outcome that comes after the hold was lost', () => {
  test('counts as an attempt, and is logged', async () => {
    await leave(1);
    const fail = () => (block(300), Promise.reject(new Error('no')));
    const flow = subject(fail, { retry: { attempts: 2, delayMs: 1 } });
    const { nexus, lines } = await startBus([flow], redis.bus({ redeliverAfterMs: 200 }));
    await nexus.idle();
    expect(await nexus.deadLetters.list()).toMatchObject([
      { attempts: 2, error: { message: 'no' } },
    ]);
    expect(lines.filter(({ msg }) => msg.includes('outlasted its hold'))).toHaveLength(1);
  });

  test('leaves alone another pulse that a failover has given the same id', async () => {
    await leave(1);
    const [began, go] = [gate(), gate()];
    const got: number[] = [];
    const handle = ({ n }: Ping) => (got.push(n), began.open(), go.opened);
    const { conduit, nexus } = await startBus([subject(handle)], redis.bus());
    await began.opened;
    await redis.client().del(await redis.client().keys(keyOf('*')));
    await conduit.send(new Ping(7));
    go.open();
    await nexus.idle();
    expect(got).toEqual([0, 7]);
  });
});

test('a pulse on its last redelivery is a batch by itself', async () => {
  await leave(3);
  await redis.client().hset(keyOf('1'), 'stc', 2);
  const got: number[][] = [];
  const { nexus } = await startBus(
    [batchSubject((numbers) => got.push(numbers))],
    redis.bus({ maxRedeliveries: 2 }),
  );
  await nexus.idle();
  expect(got).toEqual([[0], [1, 2]]);
});

test('a rate limit holds across buses, which then wait without asking Redis again and again', async () => {
  let begun = 0;
  const start = () =>
    startBus([subject(() => begun++, { rateLimit: { limit: 5, perMs: 600_000 } })], redis.bus());
  await leave(20);
  await Promise.all([start(), start(), start()]);
  await until(() => begun >= 5);
  const scripts = async () =>
    Number(/evalsha:calls=(\d+)/.exec(await redis.client().info('commandstats'))![1]);
  const [before, from] = [await scripts(), Date.now()];
  await until(() => Date.now() > from + 500);
  expect((await scripts()) - before).toBeLessThan(100);
  expect({ begun, waiting: await redis.countWaiting('subject') }).toEqual({
    begun: 5,
    waiting: 15,
  });
});

test('a user who is kept to the prefix, and from dangerous commands, can do everything', async () => {
  const rules = ['on', '>test-only', `~${redis.prefix()}:*`, '+@all', '-@dangerous'];
  await redis.client().call('ACL', 'SETUSER', 'app', ...rules);
  const warn = jest.spyOn(console, 'warn');
  const connection = { ...redis.server().connection, username: 'app', password: 'test-only' };
  const flow = subject(() => Promise.reject(new Error('no')), {
    retry: { attempts: 2, delayMs: 5 },
    subscribe: true,
  });
  const transport = bullmqTransport({ connection, prefix: redis.prefix() });
  const { conduit, nexus, lines } = await startBus([flow], { transport, publishes: [Ping] });
  await conduit.send(new Ping());
  await nexus.idle();
  expect(await nexus.deadLetters.replay()).toBe(1);
  await nexus.retire('gone', { discard: true });
  expect([nexus.health().problems, warn.mock.calls]).toEqual([[], []]);
  expect(lines.filter(({ msg }) => msg.includes('Redis'))).toEqual([]);
  warn.mockRestore();
});

describe('the log warns, once,', () => {
  test('of a policy that evicts', async () => {
    await redis.client().config('SET', 'maxmemory-policy', 'volatile-lru');
    const { lines } = await startBus([subject()], redis.bus());
    expect(lines).toMatchObject([{ level: 40, policy: 'volatile-lru' }]);
  });

  test.each(['this release', 'release 0.1'])(
    'of a backlog that %s left with no consumer',
    async (release) => {
      const old = await startBus([subject(() => {}, { name: 'old name' })], redis.bus());
      old.nexus.pause('old name');
      await old.conduit.sendAll(pings(3));
      await redis.queue('foreign').add('job', { of: 'another app' });
      const start = () =>
        startBus([flowOf(Pong, () => {}, { name: 'new', durable: true })], redis.bus());
      expect((await start()).lines).toEqual([]);
      await old.nexus.stop();
      if (release === 'release 0.1') {
        const shared = await redis.client().keys(`${redis.prefix()}:@*`);
        const others = (await redis.client().keys('*')).filter(
          (key) => !key.startsWith(redis.prefix()),
        );
        await redis.client().del([...shared, ...others]);
      }
      expect((await start()).lines).toMatchObject([{ level: 40, flow: 'old name', queued: 3 }]);
    },
  );

  test.each([
    [false, false, 1],
    [true, false, 1],
    [false, true, 1],
    [true, true, 0],
  ])(
    "of another service's flow that a pulse misses (publishes: %p, subscribe: %p)",
    async (publishes, subscribe, warnings) => {
      await startBus([subject(() => {}, { name: 'theirs', subscribe })], redis.bus());
      const { conduit, lines } = await startBus([subject()], {
        ...redis.bus(),
        publishes: publishes ? [Ping] : [],
      });
      await conduit.sendAll(pings(2));
      expect(lines).toMatchObject(range(warnings).map(() => ({ flow: 'theirs', type: 'Ping' })));
    },
  );
});
