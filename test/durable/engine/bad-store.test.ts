// What the engine does for every store, shown on one that is slow or away at a test's word.
import { setTimeout } from 'node:timers/promises';
import { pino } from 'pino';
import { transportSettingsOf, type TransportOptions } from '../../../src/durable/engine/options';
import { durableTransport } from '../../../src/durable/engine/transport';
import type { Store } from '../../../src/durable/store/store';
import { quietClock } from '../../../src/durable/stores/memory/clocks';
import { Database } from '../../../src/durable/stores/memory/database';
import { memoryStore } from '../../../src/durable/stores/memory/store';
import { MemoryTransactions } from '../../../src/durable/stores/memory/transactions';
import { subject, until } from '../../conformance/store';
import { range } from '../../support/async';
import { Ping, startBus } from '../../support/bus';

function transportWith(change: (store: Store) => Partial<Store>, options: TransportOptions = {}) {
  const settings = transportSettingsOf(options);
  const database = new Database(Date.now);
  const transactions = new MemoryTransactions(database, settings, undefined);
  return durableTransport(settings, {
    createStore(host) {
      const store = memoryStore({ database, settings, transactions, leaseClock: quietClock }, host);
      return { ...store, ...change(store) };
    },
  });
}

test('a burst that outlasts sendTimeoutMs is stored, while the store keeps answering', async () => {
  const slow = (store: Store): Partial<Store> => ({
    grouping: { ...store.grouping, calls: 1, pulses: 2 },
    add: (...args) => setTimeout(10).then(() => store.add(...args)),
  });
  const got: number[] = [];
  const transport = transportWith(slow, { sendTimeoutMs: 300 });
  const { conduit, nexus } = await startBus([subject(({ n }) => got.push(n))], { transport });
  await Promise.all(range(100).map((n) => conduit.send(new Ping(n))));
  await nexus.idle();
  expect(got).toEqual(range(100));
});

test('a bus whose logger throws reports an outage in health, and goes on after it', async () => {
  const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  let isAway = false;
  const flaky = (store: Store): Partial<Store> => ({
    claim: (...args) => (isAway ? Promise.reject(new Error('away')) : store.claim(...args)),
  });
  const write = () => {
    throw new Error('The disk is full');
  };
  const got: number[] = [];
  const { conduit, nexus } = await startBus([subject(({ n }) => got.push(n))], {
    transport: transportWith(flaky),
    logger: pino({ level: 'warn' }, { write }),
  });
  isAway = true;
  await conduit.send(new Ping(1));
  await until(() => !nexus.health().ok);
  isAway = false;
  await nexus.idle();
  expect({ got, ok: nexus.health().ok }).toEqual({ got: [1], ok: true });
  expect(emitWarning).toHaveBeenCalledWith(expect.stringContaining('The disk is full'));
  emitWarning.mockRestore();
});
