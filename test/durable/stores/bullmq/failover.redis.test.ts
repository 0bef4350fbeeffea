import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { bullmqTransport, type BullmqOptions } from 'pulsebus/bullmq';
import { failureOf, Ping, startBus } from '../../../support/bus';
import { LOOPBACK, startRedis, type RedisServer } from '../../../support/redis';
import { subject, until } from './support';

const cleanUps: (() => unknown)[] = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

async function start(...args: Parameters<typeof startRedis>) {
  const server = await startRedis(...args);
  const admin = new Redis(server.connection).on('error', () => {});
  cleanUps.push(
    () => admin.disconnect(),
    () => server.stop(),
  );
  return { ...server, admin };
}

async function startPair() {
  const master = await start({ 'repl-diskless-sync-delay': '0' });
  const replica = await start({
    replicaof: `${LOOPBACK} ${master.port}`,
    'repl-diskless-sync-delay': '0',
  });
  await master.admin.set('probe', '');
  await until(async () => (await master.admin.wait(1, 100)) === 1);
  return { master, replica };
}

async function startSentinel(master: RedisServer, downAfterMs: number) {
  const settings = {
    'sentinel monitor': `main ${LOOPBACK} ${master.port} 1`,
    'sentinel down-after-milliseconds': `main ${downAfterMs}`,
  };
  const { admin, connection } = await start(settings, true);
  await until(async () =>
    String(await admin.call('SENTINEL', 'replicas', 'main')).includes(',ok,'),
  );
  return { admin, connection: { sentinels: [connection], name: 'main' } };
}

/** One address that leads new connections to `target`, as a managed Redis's endpoint does. */
async function startEndpoint(target: RedisServer) {
  const sockets: Socket[] = [];
  const server = createServer((client) => {
    const redis = connect(endpoint.target.port, LOOPBACK);
    sockets.push(client, redis);
    client
      .on('error', () => {})
      .on('close', () => redis.destroy())
      .pipe(redis);
    redis
      .on('error', () => {})
      .on('close', () => client.destroy())
      .pipe(client);
  }).listen(0, LOOPBACK);
  await once(server, 'listening');
  cleanUps.push(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  const endpoint = {
    target,
    connection: { host: LOOPBACK, port: (server.address() as AddressInfo).port },
  };
  return endpoint;
}

async function startRecorder(options: BullmqOptions) {
  const got = new Set<number>();
  const transport = bullmqTransport({ sendTimeoutMs: 2000, redeliverAfterMs: 2000, ...options });
  const bus = await startBus([subject(({ n }) => got.add(n))], { transport });
  const trySend = (ping: Ping) =>
    bus.conduit.send(ping).then(
      () => true,
      () => false,
    );
  return { ...bus, got, trySend };
}

test('with minReplicas, a planned failover under steady load loses no accepted pulse', async () => {
  const { master, replica } = await startPair();
  const sentinel = await startSentinel(master, 30_000);
  const { connection } = sentinel;
  const sender = await startRecorder({ connection, minReplicas: 1, consume: false });
  const accepted: number[] = [];
  let isSending = true;
  const load = (async () => {
    for (let n = 0; isSending; n++) {
      void sender.trySend(new Ping(n)).then((ok) => ok && accepted.push(n));
      await setTimeout(5);
    }
  })();
  await until(() => accepted.length > 50);
  await sentinel.admin.call('SENTINEL', 'failover', 'main');
  // Sentinel makes the old master a replica about ten seconds later, which drops its own writes.
  await until(async () => /slave0:.*state=online/.test(await replica.admin.info('replication')));
  const before = accepted.length;
  await until(() => accepted.length > before + 50);
  isSending = false;
  await load;
  await sender.nexus.stop();

  const { nexus, got } = await startRecorder({ connection });
  await nexus.idle();
  expect(accepted.filter((n) => !got.has(n))).toEqual([]);
}, 120_000);

test('without a replica, minReplicas fails the send, and health says why', async () => {
  const { connection } = await start();
  const { conduit, nexus } = await startRecorder({
    connection,
    minReplicas: 1,
    sendTimeoutMs: 1500,
    consume: false,
  });
  const ping = new Ping();
  const why = expect.stringContaining('0 of the 1 replicas');
  // The second is a duplicate, which the replicas lack just as much.
  for (let sends = 0; sends < 2; sends++)
    expect(await failureOf(conduit.send(ping))).toMatchObject({
      code: 'TRANSPORT_FAILED',
      message: why,
    });
  await until(() => !nexus.health().ok);
  expect(nexus.health().problems).toEqual([why]);
});

test('it follows the sentinels by default, while the old master still takes writes', async () => {
  const { master, replica } = await startPair();
  const sentinel = await startSentinel(master, 30_000);
  const { trySend, got } = await startRecorder({ connection: sentinel.connection });
  await sentinel.admin.call('SENTINEL', 'failover', 'main');
  await until(async () => String(await replica.admin.client('LIST')).includes('cmd=bzpopmin'));
  await until(async () => !String(await master.admin.client('LIST')).includes('cmd=eval'));
  expect(await master.admin.info('replication')).toContain('role:master');
  await until(() => trySend(new Ping(1)));
  await until(() => got.has(1));
  expect(await master.admin.exists('pulsebus:subject:id')).toBe(0);
});

test('it follows the sentinels from a master that hangs', async () => {
  const { master } = await startPair();
  const { connection } = await startSentinel(master, 2000);
  const { trySend, got } = await startRecorder({ connection });
  master.freeze();
  await until(() => trySend(new Ping(1)));
  await until(() => got.has(1));
});

test.each([
  { state: 'hangs', cause: 'silent' },
  { state: 'turns read-only', cause: 'READONLY' },
])(
  'an idle bus notices a master that $state behind one address, and moves on',
  async ({ cause }) => {
    const { master, replica } = await startPair();
    const endpoint = await startEndpoint(master);
    const { nexus, trySend, got, lines } = await startRecorder({ connection: endpoint.connection });
    await replica.admin.replicaof('NO', 'ONE');
    if (cause === 'silent') master.freeze();
    else await master.admin.replicaof(LOOPBACK, replica.port);
    // A call may time out, and be logged, before the connection counts as silent.
    const logged = cause === 'silent' ? /silent|no answer/ : cause;
    const err = expect.objectContaining({ message: expect.stringMatching(logged) });
    await until(() => nexus.health().problems.join().includes(cause));
    expect(lines).toContainEqual(
      expect.objectContaining({ msg: expect.stringContaining('trouble with its transport'), err }),
    );

    endpoint.target = replica;
    await until(() => trySend(new Ping(1)));
    await until(() => got.has(1) && nexus.health().ok);
    expect(lines.length).toBeLessThan(10);
  },
);

test('a Redis that comes back empty is told of the subscriptions again', async () => {
  const server = await start();
  const { connection, admin } = server;
  await startBus([subject(() => {}, { subscribe: true })], {
    transport: bullmqTransport({ connection }),
  });
  await server.restart();
  await until(async () => (await admin.exists('pulsebus:@subscribers:Ping')) === 1);
  expect(await admin.smembers('pulsebus:@subscribers:Ping')).toEqual(['subject']);
});
