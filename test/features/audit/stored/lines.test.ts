import { AsyncLocalStorage } from 'node:async_hooks';
import { AuditFlow, deferSends, verifyAuditTrail } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { until } from '../../../conformance/store';
import { compile, withBus } from '../../../containers/nestjs/support';
import { gate, range } from '../../../support/async';
import { failureOf, flowOf, Ping, Pong } from '../../../support/bus';
import { startStored, storedBus, storedLines, storedNumbers } from './support';

const durable = (handle: (ping: Ping) => unknown = () => {}) =>
  flowOf(Ping, handle, { name: 'charge', durable: true });

test('every way to send gives one line, whether the flow is durable or in memory', async () => {
  const bus = { transport: memoryTransport() };
  const { conduit, nexus } = storedBus(bus, {}, [durable(), flowOf(Pong, () => {})]);
  await conduit.send(new Ping(1));
  await conduit.send(new Pong(2));
  await nexus.start();
  await conduit.send(new Ping(3));
  await conduit.send(new Pong(4));
  await conduit.sendAndWait(new Pong(5));
  await deferSends(() => conduit.send(new Pong(6)));
  await conduit.send(new Ping(7), { delayMs: 60_000 });
  expect(conduit.trySend(new Pong(8))).toBe(true);
  await nexus.idle();
  expect((await storedNumbers(bus)).sort()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  expect(await verifyAuditTrail(bus)).toMatchObject({ ok: true, lines: 8, unlinked: 0 });
});

test('a line commits or rolls back with its transaction, redacted and with its context', async () => {
  const transport = memoryTransport();
  const user = new AsyncLocalStorage<string>();
  const options = { context: () => ({ user: user.getStore() }), redact: ['n'] };
  const { conduit, nexus } = await startStored({ transport }, options, [durable()]);
  const send = (name: string, end: () => void) =>
    transport.transaction(async (transaction) => {
      for (const pulse of [new Ping(), new Pong()])
        await user.run(name, () => conduit.send(pulse, { transaction }));
      end();
    });
  await failureOf(send('bob', () => JSON.parse('')));
  await send('ada', () => {});
  await nexus.stop();
  const line = { context: { user: 'ada' }, payload: { n: '[Redacted]' } };
  expect(await storedLines({ transport })).toMatchObject([
    { ...line, pulseType: 'Ping' },
    { ...line, pulseType: 'Pong' },
  ]);
});

test('a flow in memory gets a pulse only once its line is stored', async () => {
  const bus = { transport: memoryTransport() };
  const seen = gate<number>();
  const look = async () => {
    const { lines, unlinked } = await verifyAuditTrail(bus);
    seen.open(lines + unlinked!);
  };
  const { conduit } = await startStored(bus, {}, [flowOf(Ping, look)]);
  void conduit.send(new Ping());
  expect(await seen.opened).toBeGreaterThan(0);
});

test('a duplicate has no second line, but a pulse that runs twice in memory has', async () => {
  const bus = { transport: memoryTransport() };
  const { conduit, nexus } = await startStored(bus, {}, [durable()]);
  for (const pulse of [new Ping(1), new Ping(1), new Pong(2), new Pong(2)])
    await conduit.send(pulse, { id: 'order-1' });
  await nexus.idle();
  expect(await storedNumbers(bus)).toEqual([1, 2, 2]);
});

test('processes share one chain, which keeps the order of their sends', async () => {
  const bus = { transport: memoryTransport() };
  const buses = await Promise.all(range(3).map(() => startStored(bus, { key: 'k' })));
  for (const n of range(1200)) await buses[n % 3]!.conduit.send(new Ping(n));
  await Promise.all(buses.map(({ nexus }) => nexus.stop()));
  expect(await storedNumbers(bus)).toEqual(range(1200));
  expect(await verifyAuditTrail(bus, { key: 'k' })).toMatchObject({ ok: true, lines: 1200 });
});

test('a process that only sends links its lines unasked', async () => {
  const bus = { transport: memoryTransport({ consume: false }) };
  const { conduit } = await startStored(bus, {}, [durable()]);
  await conduit.send(new Ping(1));
  await until(async () => (await verifyAuditTrail(bus)).lines > 0);
  expect(await storedNumbers(bus)).toEqual([1]);
});

test('each name is a trail, and dead letters have lines, those of the stop too', async () => {
  const transport = memoryTransport();
  const flows = [durable(() => Promise.reject(new Error('no funds'))), flowOf(Pong, () => {})];
  const all = await startStored({ transport }, { outcomes: true }, flows);
  const pongs = await startStored({ transport }, { name: 'Pongs', include: [Pong] });
  await all.conduit.send(new Ping(1));
  await all.nexus.idle();
  await all.nexus.deadLetters.discard({ all: true });
  await all.conduit.send(new Pong(2), { delayMs: 60_000 });
  await pongs.conduit.sendAll([new Ping(3), new Pong(4)]);
  await Promise.all([all.nexus.stop(), pongs.nexus.stop()]);
  expect(await storedLines({ transport })).toMatchObject([
    { msg: 'Pulse' },
    { msg: 'Dead letter', error: { message: 'no funds' } },
    { msg: 'Action', action: 'discard', count: 1 },
    { msg: 'Pulse' },
    { msg: 'Dead letter', reason: 'shutdown' },
  ]);
  expect(await storedNumbers({ transport, name: 'Pongs' })).toEqual([4]);
});

test('a process with another key links nothing, says so, and loses no line', async () => {
  const bus = { transport: memoryTransport() };
  const first = await startStored(bus, { key: 'a' });
  const other = await startStored(bus, { key: 'b' });
  await first.conduit.send(new Ping(1));
  await first.nexus.stop();
  await other.conduit.send(new Ping(2));
  await until(() => other.nexus.health().problems.length > 0);
  expect(other.nexus.health().problems).toEqual([expect.stringContaining('the same key')]);
  expect(await failureOf(startStored(bus))).toMatchObject({ code: 'AUDIT_FAILED' });
  expect(await verifyAuditTrail(bus, { key: 'a' })).toMatchObject({ lines: 1, unlinked: 1 });

  await (await startStored(bus, { key: 'a' })).nexus.idle();
  expect(await storedNumbers(bus)).toEqual([1, 2]);
});

test('a stored trail is a provider in Nest', async () => {
  const bus = { transport: memoryTransport() };
  const providers = [{ provide: AuditFlow, useValue: new AuditFlow({ stored: true }) }];
  const { app, conduit } = await compile(withBus({ providers }, bus));
  await conduit.send(new Ping(1));
  await app.init();
  await conduit.send(new Ping(2));
  await app.close();
  expect(await storedNumbers(bus)).toEqual([1, 2]);
});

test('what cannot hold a stored trail is refused, with the reason', async () => {
  expect(() => new AuditFlow({ stored: true, file: 'a' })).toThrow('"stored" or "file"');
  await expect(startStored({})).rejects.toThrow('needs postgresTransport');
  await expect(verifyAuditTrail({ transport: 'db' as never })).rejects.toThrow('"transport"');
  const flows: any = [[AuditFlow, { name: 'audit', durable: true }]];
  await expect(startStored({ transport: memoryTransport() }, {}, flows)).rejects.toThrow(
    '"durable"',
  );
});
