// Buses of release 0.2, built from history, beside this checkout's on the same queues.
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Container } from 'inversify';
import { pino } from 'pino';
import type * as Library from 'pulsebus';
import type * as Bullmq from 'pulsebus/bullmq';
import { range } from '../../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../../support/bus';
import { root } from '../../../support/process';
import { HOUR, openStore, pulseOf } from '../../store/support';
import { subject, until, useRedis } from './support';

const redis = useRedis();
let old: typeof Library & typeof Bullmq;
const started: Library.Nexus[] = [];

beforeAll(() => {
  const build = [join(root, 'scripts/released/build.mjs'), 'fd80d76'];
  const folder = execFileSync(process.execPath, build, { encoding: 'utf8' }).trim();
  const load = createRequire(join(folder, 'package.json'));
  old = { ...load('./dist/index.js'), ...load('./dist/bullmq/index.js') };
}, 300_000);
afterEach(() => Promise.all(started.splice(0).map((nexus) => nexus.stop({ timeoutMs: 0 }))));

/** Its flow "subject" takes its own class of the name Ping. */
async function startOld(handle: (n: number) => unknown, flow: object = {}, consume = true) {
  class Ping extends old.Pulse {
    constructor(readonly n: number) {
      super();
    }
  }
  class Subject extends old.Flow.of(Ping) {
    handle({ n }: Ping) {
      return handle(n);
    }
  }
  const options = { connection: redis.server().connection, prefix: redis.prefix(), consume };
  const container = new Container();
  old.addPulseBus(container, {
    logger: pino({ level: 'silent' }),
    transport: old.bullmqTransport(options),
  });
  old.addFlow(container, Subject, { name: 'subject', durable: true, ...flow });
  const nexus = container.get(old.Nexus);
  started.push(nexus);
  await nexus.start();
  const send = async (n: number, delayMs = 0) => {
    const ping = new Ping(n);
    await container.get(old.Conduit).send(ping, { delayMs });
    return ping;
  };
  return { nexus, send };
}

const fail = () => Promise.reject(new Error('no'));

test('old and new buses share sends and retries, and each pulse succeeds once', async () => {
  const failedOnce = new Set<number>();
  const handled: number[] = [];
  const sides = new Set<string>();
  const handle = async (side: string, n: number) => {
    sides.add(side);
    await until(() => sides.size === 2);
    if (failedOnce.has(n)) return void handled.push(n);
    failedOnce.add(n);
    await fail();
  };
  const options = { concurrency: 4, retry: { attempts: 2, delayMs: 5 } };
  const before = await startOld((n) => handle('old', n), options);
  const after = await startBus([subject(({ n }) => handle('new', n), options)], redis.bus());
  for (const n of range(200))
    await (n % 2 ? before.send(n) : after.conduit.send(new Ping(n), { tag: 'new' }));
  await Promise.all([before.nexus.idle(), after.nexus.idle()]);
  expect(handled.sort((a, b) => a - b)).toEqual(range(200));

  const { store, ask } = await openStore(redis);
  while (await ask((call) => store.cleanUp(call)));
  const keys = ['@index', 'retries'].map((name) => `${redis.prefix()}:subject:${name}`);
  expect(await redis.client().exists(keys)).toBe(0);
});

test("each reads and replays the other's dead letters", async () => {
  const letterOf = (attempts: number) => [{ pulse: { n: 1 }, error: { message: 'no' }, attempts }];
  const after = await startBus([subject(fail)], redis.bus());
  await after.conduit.send(new Ping(1));
  await after.nexus.idle();
  after.nexus.pause('subject');

  const before = await startOld(fail, { retry: { attempts: 2, delayMs: 1 } });
  expect(await before.nexus.deadLetters.list()).toMatchObject(letterOf(1));
  expect(await before.nexus.deadLetters.replay()).toBe(1);
  await before.nexus.idle();
  await before.nexus.stop();

  expect(await after.nexus.deadLetters.list()).toMatchObject(letterOf(2));
  expect(await after.nexus.deadLetters.replay()).toBe(1);
  expect(await redis.countWaiting('subject')).toBe(1);
});

test('a pulse that an old bus stored is found and cancelled by its id', async () => {
  const before = await startOld(() => {}, {}, false);
  const pings = await Promise.all(range(1500).map((n) => before.send(n, HOUR)));
  const s = await openStore(redis);
  const filter = { flow: 'subject', pulseId: pings[1200]!.pulseId };
  expect(await s.find(filter)).toMatchObject([
    { state: 'delayed', text: expect.stringContaining('"n":1200') },
  ]);
  expect(await s.change(filter, { kind: 'cancel' })).toBe(1);
  expect(await redis.countWaiting('subject')).toBe(1499);
});

test('an old start ends no subscription of a running new bus, and does once that has gone', async () => {
  const subscribers = () => redis.client().smembers(`${redis.prefix()}:@subscribers:Pong`);
  const flow = flowOf(Pong, () => {}, { name: 'subject', durable: true, subscribe: true });
  const after = await startBus([flow], redis.bus());
  await startOld(() => {}, { subscribe: true });
  expect(await subscribers()).toEqual(['subject']);
  expect(await (await openStore(redis)).flow('subject')).toMatchObject({ olderConsumers: 1 });
  expect(await redis.client().zcard(`${redis.prefix()}:@consumers:subject`)).toBe(2);

  await after.nexus.stop();
  expect(after.lines).toEqual([]);
  await startOld(() => {}, { subscribe: true });
  expect(await subscribers()).toEqual([]);
});

test('a renamed flow runs what old buses send to its former name', async () => {
  const before = await startOld(() => {}, {}, false);
  const got: number[] = [];
  const first = await before.send(0);
  const renamed = subject(({ n }) => got.push(n), { name: 'renamed', formerNames: ['subject'] });
  await startBus([renamed], redis.bus());
  await before.send(1);
  await until(() => got.length === 2);
  expect(got).toEqual([first.n, 1]);
  expect(await redis.countWaiting('subject')).toBe(0);
});

test('a pulse that both names got is kept once by a rename, and by its undoing', async () => {
  const ping = await (await startOld(() => {}, {}, false)).send(0);
  await (await startOld(() => {}, {}, false)).send(1);
  const s = await openStore(redis);
  await s.add(pulseOf(0, { duplicateId: ping.pulseId, targets: [{ flow: 'renamed' }] }));
  await s.ask((call) => s.store.rename('subject', 'renamed', call));
  expect(await s.counts('renamed')).toMatchObject({ waiting: 2 });
  await s.ask((call) => s.store.rename('renamed', 'subject', call));
  expect(await s.counts('subject')).toMatchObject({ waiting: 2 });
});
