import { AsyncLocalStorage } from 'node:async_hooks';
import { deferSends, DeferSends, Query, type BusOptions } from 'pulsebus';
import { RecordingConduit } from 'pulsebus/testing';
import { gate, range, settle, stateOf } from '../../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../../support/bus';

async function recording(options: BusOptions = {}, flowOptions = {}) {
  const seen: number[] = [];
  const flow = flowOf(Ping, ({ n }) => seen.push(n), flowOptions);
  const bus = await startBus([flow], options);
  return { ...bus, seen, handled: () => bus.nexus.idle().then(() => seen) };
}
const rollBack = () => Promise.reject(new Error('rolled back'));

describe.each([true, false])('with asyncContext %s', (asyncContext) => {
  test('sends are held until the work resolves, and then go in order', async () => {
    const { conduit, handled } = await recording({ asyncContext });
    const value = await deferSends(async () => {
      await conduit.send(new Ping(1));
      expect(conduit.trySend(new Ping(2))).toBe(true);
      await conduit.sendAll([new Ping(3), new Ping(4)]);
      expect(await handled()).toEqual([]);
      return 'order';
    });
    expect([value, await handled()]).toEqual(['order', [1, 2, 3, 4]]);
  });

  test('a call that waits is not held, and neither is what its flows and hooks send', async () => {
    class Price extends Query<number> {}
    const seen: number[] = [];
    const answer = async () => (await settle(), await conduit.send(new Ping(1)), 5);
    const { conduit, nexus } = await startBus(
      [flowOf(Price, answer), flowOf(Ping, ({ n }) => seen.push(n))],
      { asyncContext, onUnrouted: () => conduit.send(new Ping(2)) },
    );
    const work = async () => {
      expect(await conduit.ask(new Price())).toBe(5);
      await conduit.sendAndWait(new Pong());
      await conduit.send(new Ping(3));
      await rollBack();
    };
    await expect(deferSends(work)).rejects.toThrow('rolled back');
    await nexus.idle();
    expect(seen).toEqual([1, 2]);
  });
});

test('a nested one hands over on success, and discards only its own on failure', async () => {
  const { conduit, handled } = await recording();
  const nest = async (end: () => unknown) => {
    await conduit.send(new Ping(1));
    await deferSends(() => conduit.send(new Ping(2)));
    await failureOf(deferSends(() => conduit.send(new Ping(-1)).then(rollBack)));
    await conduit.send(new Ping(3));
    await end();
  };
  await failureOf(deferSends(() => nest(rollBack)));
  expect(await handled()).toEqual([]);
  await deferSends(() => nest(() => {}));
  expect(await handled()).toEqual([1, 2, 3]);
});

test('two at once keep their own sends, and a send after the end is an ordinary one', async () => {
  const { conduit, handled } = await recording();
  const late = gate();
  let lateSend: unknown;
  const failing = deferSends(async () => {
    lateSend = late.opened.then(() => conduit.send(new Ping(2)));
    await conduit.send(new Ping(-1));
    await rollBack();
  });
  await Promise.all([failureOf(failing), deferSends(() => conduit.send(new Ping(1)))]);
  late.open();
  await lateSend;
  expect(await handled()).toEqual([1, 2]);
});

test('flows get the context of the deferSends call, and not that of its transaction', async () => {
  const [user, transaction] = [new AsyncLocalStorage(), new AsyncLocalStorage()];
  const seen = gate<unknown[]>();
  const { conduit } = await startBus([
    flowOf(Ping, () => seen.open([user.getStore(), transaction.getStore()])),
  ]);
  await user.run('ada', () =>
    deferSends(() => transaction.run('tx', () => conduit.send(new Ping()))),
  );
  expect(await seen.opened).toEqual(['ada', undefined]);
});

test('inside a flow it holds context.send, and the pulse stays in its chain', async () => {
  const seen: unknown[] = [];
  const { conduit } = await startBus([
    flowOf(Ping, async (_, { send }) => {
      await failureOf(deferSends(() => send(new Pong(-1)).then(rollBack)));
      await deferSends(() => send(new Pong(1)));
    }),
    flowOf(Pong, async ({ n }, { causationId }) => (await settle(), seen.push([n, causationId]))),
  ]);
  const ping = new Ping();
  await conduit.sendAndWait(ping);
  expect(seen).toEqual([[1, ping.pulseId]]);
});

test('a send is checked at the call, and counts against maxWaiting until its scope ends', async () => {
  const { conduit, nexus, handled } = await recording({ maxWaiting: 2 });
  const work = async () => {
    expect((await failureOf(conduit.send({} as never))).code).toBe('INVALID_PULSE');
    await conduit.sendAll([new Ping(1), new Ping(2)]);
    expect(conduit.trySend(new Ping(3))).toBe(false);
    await conduit.send(new Ping(3));
  };
  for (const refused of [1, 2]) {
    expect((await failureOf(deferSends(work))).code).toBe('BUS_FULL');
    expect(nexus.health().refused).toBe(refused);
  }
  expect(await handled()).toEqual([]);
});

test('a pulse that the bus refuses after the commit is a dead letter, and the work resolves', async () => {
  const { conduit, nexus, letters } = await recording({}, { capacity: 1, whenFull: 'reject' });
  nexus.pause('Handler');
  await deferSends(() => conduit.sendAll([new Ping(1), new Ping(2)]));
  await deferSends(() => conduit.send(new Ping(3)).then(() => nexus.stop()));
  expect(letters.map(({ pulse, reason }) => [(pulse as Ping).n, reason])).toEqual([
    [2, 'dropped'],
    [1, 'shutdown'],
    [3, 'shutdown'],
  ]);
});

test('a stop that begins while they are being sent drains them all', async () => {
  const hang = gate();
  const { conduit, nexus } = await startBus([flowOf(Ping, () => hang.opened, { capacity: 1 })]);
  const committed = deferSends(() => conduit.sendAll(range(5).map((n) => new Ping(n))));
  await settle();
  const stopped = nexus.stop();
  hang.open();
  await committed;
  expect([await stopped, nexus.stats().flows.Handler!.handled]).toEqual([{ undelivered: [] }, 5]);
});

test('a signal that aborts after the call cancels nothing', async () => {
  const { conduit, handled } = await recording({}, { capacity: 1 });
  const controller = new AbortController();
  await deferSends(async () => {
    await conduit.sendAll([new Ping(1), new Ping(2), new Ping(3)], { signal: controller.signal });
    controller.abort();
  });
  expect(await handled()).toEqual([1, 2, 3]);
});

test('@DeferSends wraps a method as a legacy and as a standard decorator', async () => {
  const conduit = new RecordingConduit();
  class Orders {
    readonly first = 10;
    @DeferSends()
    async place(fails: boolean) {
      await conduit.send(new Ping(this.first));
      return fails ? rollBack() : 'placed';
    }
  }
  await failureOf(new Orders().place(true));
  await failureOf(
    DeferSends()(() => conduit.send(new Ping()).then(rollBack), { kind: 'method' })(),
  );
  expect(conduit.sent).toEqual([]);
  expect(await new Orders().place(false)).toBe('placed');
  expect([conduit.sent, Orders.prototype.place.name]).toEqual([[new Ping(10)], 'place']);
});

test('"transaction" with no transport for it names deferSends', async () => {
  const { conduit } = await recording();
  const options = { transaction: {} };
  await expect(conduit.send(new Ping(), options)).rejects.toThrow('deferSends');
  await expect(deferSends(() => conduit.send(new Ping(), options))).rejects.toThrow('deferSends');
  await expect(conduit.sendAndWait(new Ping(), options)).rejects.toThrow('takes no "transaction"');
});

test('stop does not wait for a paused flow that the held sends wait for', async () => {
  const { conduit, nexus } = await recording({}, { name: 'a', capacity: 1 });
  nexus.pause('a');
  const sent = deferSends(() => conduit.sendAll(range(4).map((n) => new Ping(n))));
  await settle();
  const stopped = nexus.stop({ timeoutMs: Infinity });
  expect([await stateOf(stopped), await stateOf(sent)]).toEqual(['resolved', 'resolved']);
  expect((await stopped).undelivered).toMatchObject(range(4).map((n) => ({ pulse: { n } })));
});
