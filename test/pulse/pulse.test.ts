import { Pulse } from 'pulsebus';
import { flowOf, Ping, startBus } from '../support/bus';

class Order extends Pulse {
  constructor(
    readonly id: number,
    readonly createdAt = 'noon',
  ) {
    super();
  }
}

test('has a stable UUID and the time of its construction, even when frozen', () => {
  jest.useFakeTimers({ now: 1234 });
  const order = Object.freeze(new Order(7));
  jest.advanceTimersByTime(10);
  expect(order.pulseId).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  expect([order.pulseId, order.pulseTime]).toEqual([order.pulseId, 1234]);
  expect(new Order(7).pulseId).not.toBe(order.pulseId);
});

test('its identity is no part of its payload', () => {
  const order = new Order(7);
  expect(order.pulseId).toBeDefined();
  expect(order).toStrictEqual(new Order(7));
  expect(JSON.stringify(order)).toBe('{"id":7,"createdAt":"noon"}');
});

test('its type name is not inherited, and a field called constructor misleads nothing', async () => {
  class Named extends Pulse {
    static override readonly type = 'named.v1';
  }
  class Child extends Named {}
  const { conduit, nexus } = await startBus([flowOf(Named, () => {}, { name: 'a' })]);
  await conduit.sendAndWait(Object.assign(new Child(), { constructor: Order }));
  expect(nexus.graph().nodes.map(({ label }) => label)).toEqual(['named.v1', 'Child', 'a']);
});

test('a field called constructor does not lend it the route of a class already sent', async () => {
  class Other extends Pulse {}
  const seen: string[] = [];
  const { conduit } = await startBus([
    flowOf(Ping, () => seen.push('ping')),
    flowOf(Other, () => seen.push('other')),
  ]);
  await conduit.sendAndWait(new Ping());
  await conduit.sendAndWait(Object.assign(new Other(), { constructor: Ping }));
  expect(seen).toEqual(['ping', 'other']);
});

test('a wrapper that shares its prototype, as old decorators make, changes no route', async () => {
  class Plain extends Pulse {}
  const Wrapper = function () {} as unknown as typeof Plain;
  Object.assign(Wrapper, { prototype: Plain.prototype });
  const seen: unknown[] = [];
  const [Exact] = flowOf(Plain, (pulse) => seen.push(pulse));
  Exact.prototype.canHandle = (type: unknown) => type === Plain;
  const { conduit, nexus } = await startBus([flowOf(Wrapper, () => {}), Exact]);
  nexus.graph();
  await conduit.sendAndWait(new Plain());
  expect(seen).toHaveLength(1);
});
