import { Pulse, type FlowOptions } from 'pulsebus';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';
import { subject, type Store } from './store';

export function reachesOtherServices(store: Store) {
  const startPublisher = (flows: Parameters<typeof startBus>[0] = []) =>
    startBus(flows, { ...store.bus(), publishes: [Ping] });

  async function startSubscriber(name: string, options: FlowOptions<Ping> = {}) {
    const got: number[] = [];
    const flow = subject(({ n }) => got.push(n), { name, subscribe: true, ...options });
    return { got, ...(await startBus([flow], store.bus())) };
  }

  test('each subscriber gets a published pulse once, also if it was down, and no other flow does', async () => {
    const own: number[] = [];
    const publisher = await startPublisher([subject(({ n }) => own.push(n), { subscribe: true })]);
    const [a, twin, down] = [
      await startSubscriber('a'),
      await startSubscriber('a'),
      await startSubscriber('down'),
    ];
    const other = await startSubscriber('other', { subscribe: false });
    await down.nexus.stop();

    const ping = new Ping(1);
    await publisher.conduit.send(ping);
    await publisher.conduit.send(ping);
    // Its own bus does not publish the type.
    await other.conduit.send(new Ping(2));
    const back = await startSubscriber('down');
    await Promise.all([publisher, a, back, other].map(({ nexus }) => nexus.idle()));
    expect([own, [...a.got, ...twin.got], back.got, other.got]).toEqual([[1], [1], [1], [2]]);
    expect(publisher.nexus.stats()).toMatchObject({ sent: 2, unrouted: 0 });
  });

  test('types match by their stored name, and a pulse that nobody takes is unrouted', async () => {
    class Theirs extends Pulse {
      static override readonly type = 'Ping';
    }
    const got: unknown[] = [];
    const record = (pulse: Theirs, { correlationId }: { correlationId: string }) =>
      got.push(pulse, correlationId);
    const subscriber = await startBus(
      [flowOf(Theirs, record, { name: 'theirs', durable: true, subscribe: true })],
      store.bus(),
    );
    const { conduit, nexus } = await startBus([], { ...store.bus(), publishes: [Ping, Pong] });
    await conduit.send(new Ping(7), { correlationId: 'request-7' });
    expect(nexus.stats().unrouted).toBe(0);
    await conduit.send(new Pong());
    expect(nexus.stats().unrouted).toBe(1);
    await Promise.all([nexus.idle(), subscriber.nexus.idle()]);
    expect(got).toEqual([Object.assign(new Theirs(), { n: 7 }), 'request-7']);
  });

  test('a flow that starts without "subscribe" no longer has the subscription', async () => {
    await (await startSubscriber('a')).nexus.stop();
    await startSubscriber('a', { subscribe: false });
    const { conduit, nexus } = await startPublisher();
    await conduit.send(new Ping());
    expect(nexus.stats().unrouted).toBe(1);
  });

  test('retire ends a subscription, and refuses to lose a backlog unless told to', async () => {
    await (await startSubscriber('empty')).nexus.stop();
    await (await startSubscriber('gone')).nexus.stop();
    // It needs no started bus.
    await makeBus([], store.bus()).nexus.retire('empty');
    const { conduit, nexus } = await startPublisher();
    await conduit.send(new Ping(1), { delayMs: 600_000 });
    const refusal = { code: 'INVALID_OPTION', message: expect.stringContaining('discard') };
    expect(await failureOf(nexus.retire('gone'))).toMatchObject(refusal);
    await conduit.send(new Ping(2));
    expect([await store.countWaiting('empty'), await store.countWaiting('gone')]).toEqual([0, 2]);

    await nexus.retire('gone', { discard: true });
    await nexus.retire('never was');
    await conduit.send(new Ping(3));
    expect([nexus.stats().unrouted, await store.countWaiting('gone')]).toEqual([1, 0]);

    const again = await startSubscriber('gone');
    await again.conduit.send(new Ping(4));
    await again.nexus.idle();
    expect(again.got).toEqual([4]);
  });
}
