import { AsyncLocalStorage } from 'node:async_hooks';
import { deferSends, type Transport } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { gate, stateOf } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, startBus } from '../support/bus';

/** A transport whose sends fail while `outage.isOn`. */
function withOutage(transport: Transport) {
  const outage = { isOn: false };
  const connect: Transport['connect'] = async (host) => {
    const session = await transport.connect(host);
    const send = session.send.bind(session);
    session.send = (outgoing) => (outage.isOn ? Promise.reject(new Error('Away')) : send(outgoing));
    return session;
  };
  return { outage, transport: { ...transport, connect } };
}

describe.each([
  { local: 'durable', durable: true },
  { local: 'in memory', durable: false },
])('a published pulse that could not be stored, beside a flow $local', ({ durable }) => {
  async function setUp() {
    const shared = memoryTransport();
    const runs = { local: 0, subscriber: 0 };
    const other = await startBus(
      [flowOf(Ping, () => runs.subscriber++, { name: 'other', durable: true, subscribe: true })],
      { transport: shared },
    );
    const { transport, outage } = withOutage(shared);
    const bus = makeBus([flowOf(Ping, () => runs.local++, { name: 'local', durable })], {
      transport,
      publishes: [Ping],
    });
    const replay = async () => {
      await bus.nexus.idle();
      const replayed = await bus.nexus.deadLetters.replay();
      await bus.nexus.idle();
      await other.nexus.idle();
      return replayed;
    };
    outage.isOn = true;
    return { ...bus, runs, outage, replay };
  }

  test.each(['before start', 'in deferSends'])(
    'reaches each flow once, if it was sent %s and a first replay fails too',
    async (when) => {
      const { conduit, nexus, runs, outage, replay } = await setUp();
      if (when === 'before start') await conduit.send(new Ping());
      await nexus.start();
      if (when === 'in deferSends') await deferSends(() => conduit.send(new Ping()));
      expect(await replay()).toBe(1);
      outage.isOn = false;
      expect(await replay()).toBe(1);
      expect(runs).toEqual({ local: 1, subscriber: 1 });
      expect(await nexus.deadLetters.list()).toEqual([]);
    },
  );
});

describe('deferSends, with a transport that knows the current transaction,', () => {
  async function setUp() {
    const current = new AsyncLocalStorage<unknown>();
    const transport = memoryTransport({ transactions: { current: () => current.getStore() } });
    const seen = { durable: [] as number[], inMemory: [] as number[] };
    const bus = await startBus(
      [
        flowOf(Ping, ({ n }) => seen.durable.push(n), { name: 'stored', durable: true }),
        flowOf(Ping, ({ n }) => seen.inMemory.push(n)),
      ],
      { transport },
    );
    const commit = (work: () => Promise<unknown>) =>
      transport.transaction((handle) => current.run(handle, work));
    const rollBack = (work: () => Promise<unknown>) =>
      failureOf(commit(() => work().then(() => Promise.reject(new Error('Rolled back')))));
    const send = (n: number) => bus.conduit.send(new Ping(n));
    return { ...bus, seen, commit, rollBack, send };
  }

  test('leaves a send in a transaction that begins inside it', async () => {
    const { nexus, seen, commit, rollBack, send } = await setUp();
    await deferSends(async () => {
      await rollBack(() => send(1));
      await rollBack(() => deferSends(() => send(2)));
      await commit(() => send(3));
      await commit(() => deferSends(() => send(4)));
    });
    await nexus.idle();
    expect(seen).toEqual({ durable: [3, 4], inMemory: [3, 4] });
  });

  test('inside a transaction discards its own sends, and gives the others to the transaction', async () => {
    const { nexus, seen, commit, rollBack, send } = await setUp();
    const fail = () => Promise.reject(new Error('Failed'));
    await commit(async () => {
      await failureOf(deferSends(() => send(1).then(fail)));
      await failureOf(deferSends(() => deferSends(() => send(2)).then(fail)));
      await deferSends(() => send(3));
    });
    await rollBack(() => deferSends(() => send(4)));
    await nexus.idle();
    expect(seen).toEqual({ durable: [3], inMemory: [3] });
  });
});

describe('a send in a transaction', () => {
  test('reaches the transport before the call returns', async () => {
    const shared = memoryTransport();
    const written: unknown[] = [];
    const connect: Transport['connect'] = async (host) => {
      const session = await shared.connect(host);
      const transactions = session.transactions!;
      const send = transactions.send.bind(transactions);
      transactions.send = (...call) => (written.push(call[0].message.pulse), send(...call));
      return session;
    };
    const { conduit } = await startBus([flowOf(Ping, () => {})], {
      transport: { ...shared, connect },
    });
    await shared.transaction((transaction) => {
      const sending = conduit.send(new Ping(1), { transaction });
      expect(conduit.trySend(new Ping(2), { transaction })).toBe(true);
      expect(written).toEqual([new Ping(1), new Ping(2)]);
      return sending;
    });
  });

  async function openTransaction() {
    const transport = memoryTransport();
    const seen: number[] = [];
    const bus = await startBus([flowOf(Ping, ({ n }) => seen.push(n), { name: 'local' })], {
      transport,
      maxWaiting: 1,
    });
    const [sent, commit] = [gate(), gate()];
    void transport.transaction(async (transaction) => {
      await bus.conduit.send(new Ping(1), { transaction });
      sent.open();
      await commit.opened;
    });
    await sent.opened;
    return { ...bus, seen, commit };
  }

  test('counts against maxWaiting, and holds up stop but not idle', async () => {
    const { conduit, nexus, seen, commit } = await openTransaction();
    await nexus.idle();
    expect(await failureOf(conduit.send(new Ping(2), { delayMs: 1 }))).toMatchObject({
      code: 'BUS_FULL',
    });
    const stopping = nexus.stop();
    expect(await stateOf(stopping)).toBe('pending');
    commit.open();
    expect(await stopping).toEqual({ undelivered: [] });
    expect(seen).toEqual([1]);
  });

  test('is a dead letter if its transaction is open at the deadline of stop', async () => {
    const { nexus, seen, commit } = await openTransaction();
    const { undelivered } = await nexus.stop({ timeoutMs: 0 });
    commit.open();
    expect(undelivered).toMatchObject([{ flow: 'local', reason: 'shutdown' }]);
    expect(await stateOf(nexus.idle())).toBe('resolved');
    expect(seen).toEqual([]);
  });

  test('is refused on a bus that has no transactions, with the transports that do', async () => {
    const { conduit } = await startBus([]);
    const { message } = await failureOf(conduit.send(new Ping(), { transaction: {} }));
    expect(message).toContain('postgresTransport, sqliteTransport or memoryTransport');
  });
});
