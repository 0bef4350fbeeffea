import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST, type ContextId, type HostComponentInfo } from '@nestjs/core';
import { Flow, OnPulse, Pulse } from 'pulsebus';
import { logs, seen, start, withBus } from './support';

class Billed extends Pulse {
  constructor(readonly tenant: string) {
    super();
  }
}

@Injectable({ scope: Scope.REQUEST, durable: true })
class Pool {
  constructor(@Inject(REQUEST) readonly request: { tenant?: string; schema?: string }) {}
}

class Base extends Flow.of(Billed) {
  @Inject(Pool) pool!: Pool;
  isDisposed = false;

  handle() {
    seen.push(this);
  }

  [Symbol.dispose]() {
    this.isDisposed = true;
  }
}

function applyStrategy({ withPayload = false } = {}) {
  const tenants = new Map<string, ContextId>();
  ContextIdFactory.apply({
    attach(own, { tenant }: Billed) {
      if (!tenants.has(tenant)) tenants.set(tenant, ContextIdFactory.create());
      const resolve = (host: HostComponentInfo) =>
        host.isTreeDurable ? tenants.get(tenant)! : own;
      return withPayload ? { resolve, payload: { schema: `db_${tenant}` } } : resolve;
    },
  });
}
afterEach(() => ContextIdFactory.apply(undefined as never));

/** The instances that handled a pulse each of the tenants a, b and a. */
async function handlersOf(provider: new () => object) {
  const { conduit } = await start(withBus({ providers: [Pool, provider] }));
  for (const tenant of 'aba') await conduit.sendAndWait(Object.freeze(new Billed(tenant)));
  return seen as Base[];
}
const countOf = (values: unknown[]) => new Set(values).size;

test("a tenant's pulses share its durable provider, and each gets a flow of its own", async () => {
  applyStrategy();
  const flows = await handlersOf(Base);
  expect(flows.map(({ pool }) => pool.request.tenant)).toEqual(['a', 'b', 'a']);
  expect([countOf(flows.map(({ pool }) => pool)), countOf(flows)]).toEqual([2, 3]);
  expect(flows.map(({ isDisposed }) => isDisposed)).toEqual([true, true, true]);
});

@Injectable({ scope: Scope.REQUEST, durable: true })
class DurableFlow extends Base {}

class Service {
  @Inject(Pool) pool!: Pool;
  isDisposed = false;

  @OnPulse(Billed)
  on() {
    seen.push(this);
  }

  [Symbol.dispose]() {
    this.isDisposed = true;
  }
}

test.each([DurableFlow, Service])('%p is shared by a tenant, and not disposed of', async (type) => {
  applyStrategy({ withPayload: true });
  const handlers = await handlersOf(type);
  expect(handlers.map(({ pool }) => pool.request.schema)).toEqual(['db_a', 'db_b', 'db_a']);
  expect(countOf(handlers)).toBe(2);
  expect(handlers.map(({ isDisposed }) => isDisposed)).toEqual([false, false, false]);
});

test("REQUEST has both the pulse's fields and the strategy's payload", async () => {
  applyStrategy({ withPayload: true });
  class Reader extends Base {
    @Inject(REQUEST) request: unknown;
  }
  const [, flow] = (await handlersOf(Reader)) as Reader[];
  expect(flow!.request).toBeInstanceOf(Billed);
  expect(flow!.request).toMatchObject({ tenant: 'b', schema: 'db_b' });
});

test('a strategy that knows only HTTP requests shares nothing, and is reported once', async () => {
  ContextIdFactory.apply({ attach: (_, request: any) => request.headers['x-tenant'] });
  const flows = await handlersOf(Base);
  expect(countOf(flows.map(({ pool }) => pool))).toBe(3);
  expect(logs).toEqual([['warn', expect.stringContaining('The ContextIdStrategy threw')]]);
});
