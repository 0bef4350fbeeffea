import {
  addFlow,
  Flow,
  pulse,
  Pulse,
  type FlowClass,
  type FlowOptions,
  type PulseType,
} from 'pulsebus';
import { gate, range } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';
import { subject, until, type Store } from './store';

/** Old and new code on one store. */
export function survivesDeploys(store: Store) {
  /** Starts one release of a flow, which notes what it gets. */
  async function deploy(types: PulseType[], options: FlowOptions = {}, transport = {}) {
    const got: any[] = [];
    class Release extends Flow.of(...types) {
      handle(pulse: Pulse) {
        got.push(pulse);
      }
    }
    const flow: [FlowClass, FlowOptions] = [
      Release,
      { name: 'subject', durable: true, ...options },
    ];
    return { got, ...(await startBus([flow], store.bus(transport))) };
  }
  const startPublisher = (...publishes: PulseType[]) => startBus([], { ...store.bus(), publishes });

  describe('a pulse that one process cannot run', () => {
    @pulse({ type: 'Ping', version: 2, upgrade: { 1: ({ n }) => ({ count: n }) } })
    class NewPing extends Pulse {
      count = 0;
    }

    test.each([
      ['type', Pong],
      ['version', NewPing],
    ])('for its %s is left to one that can, and holds up no other', async (_, Newer) => {
      const old = await deploy([Ping]);
      const next = await deploy([Newer]);
      next.nexus.pause('subject');
      await next.conduit.sendAll(range(20).map(() => new Newer()));
      await old.conduit.send(new Ping(1));
      await until(() => old.got.length > 0);
      next.nexus.resume('subject');
      await next.nexus.idle();
      expect(old.got).toEqual([new Ping(1)]);
      expect(next.got).toHaveLength(20);
      expect(await next.nexus.deadLetters.list()).toEqual([]);
    });

    test('is a dead letter once the last process that can has gone, and a later one replays it', async () => {
      const next = await deploy([NewPing]);
      next.nexus.pause('subject');
      const old = await deploy([Ping]);
      await next.conduit.send(new NewPing());
      await next.nexus.stop();
      await old.nexus.idle();
      expect(old.letters).toMatchObject([{ attempts: 0 }]);
      const again = await deploy([NewPing]);
      expect(await again.nexus.deadLetters.replay()).toBe(1);
      await again.nexus.idle();
      expect(again.got).toEqual([new NewPing()]);
    });
  });

  describe('a subscription', () => {
    test.each([true, false])('outlasts the start of older code (consume: %s)', async (consume) => {
      const next = await deploy([Ping, Pong], { subscribe: true });
      await deploy([Ping], { subscribe: true }, { consume });
      await (await startPublisher(Pong)).conduit.send(new Pong(1));
      await next.nexus.idle();
      expect(next.got).toEqual([new Pong(1)]);
    });

    test('ends once its last process has gone, while another runs without it', async () => {
      const old = await deploy([Ping, Pong], { subscribe: true });
      const next = await deploy([Ping], { subscribe: true });
      await old.nexus.stop();
      await until(() => next.lines.some(({ msg }) => msg.includes('subscriptions end')));
      const { conduit, nexus } = await startPublisher(Ping, Pong);
      await conduit.sendAll([new Ping(), new Pong()]);
      expect(nexus.stats()).toMatchObject({ sent: 2, unrouted: 1 });
    });

    test('to a former type gets what is published under the new one', async () => {
      @pulse({ type: 'ping', formerTypes: ['Ping'] })
      class Renamed extends Pulse {}
      await (await deploy([Ping], { subscribe: true })).nexus.stop();
      await (await startPublisher(Renamed)).conduit.send(new Renamed());
      const next = await deploy([Renamed], { subscribe: true });
      await next.nexus.idle();
      expect(next.got).toHaveLength(1);
    });
  });

  describe('formerNames', () => {
    const renamed = { name: 'renamed', formerNames: ['subject'] };

    test('takes over waiting and delayed pulses, dead letters and subscriptions', async () => {
      const old = await startBus(
        [subject(() => Promise.reject(new Error('no')), { subscribe: true })],
        store.bus(),
      );
      await old.conduit.send(new Ping(0));
      await old.nexus.idle();
      old.nexus.pause('subject');
      const waiting = new Ping(1);
      await old.conduit.send(waiting);
      await old.conduit.send(new Ping(2), { delayMs: 300 });
      await old.nexus.stop();

      const next = await deploy([Ping], { ...renamed, subscribe: true });
      expect(await next.nexus.deadLetters.list()).toMatchObject([{ flow: 'renamed' }]);
      await next.nexus.deadLetters.replay();
      await next.conduit.send(waiting);
      await (await startPublisher(Ping)).conduit.send(new Ping(3));
      await until(() => next.got.length >= 4);
      await next.nexus.idle();
      expect(next.got.map(({ n }) => n).sort()).toEqual([0, 1, 2, 3]);
    });

    test('runs each pulse once beside the old code, which goes on after a rollback', async () => {
      const old = await deploy([Ping], { subscribe: true });
      const next = await deploy([Ping], { ...renamed, subscribe: true });
      const senders = [old, next, await startPublisher(Ping)];
      for (const n of range(12)) await senders[n % 3]!.conduit.send(new Ping(n));
      next.nexus.pause('renamed');
      await next.conduit.send(new Ping(12));
      await next.nexus.stop();
      await until(() => old.got.length + next.got.length >= 13);
      await old.nexus.idle();
      expect([...old.got, ...next.got].map(({ n }) => n).sort((a, b) => a - b)).toEqual(range(13));
    });

    test('keeps the old name from another flow until it is retired', async () => {
      await (await deploy([Ping], renamed)).nexus.stop();
      const got = gate<Pong>();
      const start = () => {
        const bus = makeBus([subject(() => {}, { name: 'renamed' })], store.bus());
        addFlow(bus.container, ...flowOf(Pong, got.open, { name: 'subject', durable: true }));
        return bus.nexus.start().then(() => bus);
      };
      expect((await failureOf(start())).message).toContain('nexus.retire');
      await makeBus([], store.bus()).nexus.retire('subject');
      await (await start()).conduit.send(new Pong(1));
      expect(await got.opened).toEqual(new Pong(1));
    });
  });

  test('a backlog that no process runs is a problem to its sender, and a warning to others', async () => {
    const sender = await startBus([subject()], {
      ...store.bus({ consume: false }),
      stuckAfterMs: 50,
    });
    await sender.conduit.send(new Ping());
    await until(() => !sender.nexus.health().ok);
    expect(sender.nexus.health().problems).toEqual([
      expect.stringContaining('No process runs flow subject'),
    ]);
    const other = await deploy([Pong], { name: 'other' });
    expect(other.lines).toMatchObject([{ flow: 'subject', queued: 1, level: 40 }]);
    expect(other.nexus.health().ok).toBe(true);
    await deploy([Ping]);
    await until(() => sender.nexus.health().ok);
  });
}
