import { setTimeout } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { ClientBase } from 'pg';
import { OnPulse, type FlowContext } from 'pulsebus';
import { usePostgres } from '../../durable/stores/postgres/support';
import { range } from '../../support/async';
import { Ping, Pong } from '../../support/bus';
import { seen, start, withBus } from './support';

const postgres = usePostgres();

test("a method takes another app's committed pulses, exactly once", async () => {
  await postgres.rows('CREATE TABLE entries (n int, attempt int)');
  const retry = { attempts: 2, delayMs: 0 };
  @Injectable()
  class Ledger {
    @OnPulse(Ping, {
      name: 'ledger',
      durable: true,
      subscribe: true,
      transactional: true,
      key: 'n',
      retry,
    })
    async enter({ n }: Ping, { transaction, attempt }: FlowContext) {
      const insert = 'INSERT INTO entries (n, attempt) VALUES ($1, $2)';
      await (transaction as ClientBase).query(insert, [n, attempt]);
      if (attempt === 1) throw new Error('undone');
    }
  }
  const ledger = await start(withBus({ providers: [Ledger] }, postgres.bus()));
  const shop = await start(withBus({}, { ...postgres.bus(), publishes: [Ping] }));
  // A subscription holds for what is sent later than a second after its flow's first start.
  await setTimeout(1100);
  const transaction = await postgres.pool().connect();
  for (const [n, end] of ['ROLLBACK', 'COMMIT'].entries()) {
    await transaction.query('BEGIN');
    await shop.conduit.send(new Ping(n), { transaction });
    await transaction.query(end);
  }
  transaction.release();
  await ledger.nexus.idle();
  expect(await postgres.rows('SELECT n, attempt FROM entries')).toEqual([{ n: 1, attempt: 2 }]);
});

test('methods take flow control, in memory and as a durable batch', async () => {
  const [batch, rateLimit] = [
    { size: 3, maxWaitMs: 60_000 },
    { limit: 1, perMs: 100 },
  ];
  @Injectable()
  class Search {
    @OnPulse(Ping, { name: 'index', durable: true, batch, rateLimit })
    index(pings: Ping[]) {
      seen.push(pings.map(({ n }) => n));
    }

    @OnPulse(Pong, { debounce: { ms: 1 }, circuitBreaker: { failures: 1, pauseMs: 3_600_000 } })
    refresh({ n }: Pong) {
      seen.push(n);
      throw new Error('down');
    }
  }
  const { conduit, nexus } = await start(withBus({ providers: [Search] }, postgres.bus()));
  const sentAt = performance.now();
  await conduit.sendAll(range(6).map((n) => new Ping(n)));
  await nexus.idle();
  expect(performance.now() - sentAt).toBeGreaterThanOrEqual(100);
  for (const n of [1, 2]) conduit.trySend(new Pong(n));
  await nexus.idle();
  expect(seen).toEqual([[0, 1, 2], [3, 4, 5], 2]);
  expect(nexus.health().flows['Search.refresh']).toMatchObject({ circuit: 'open', superseded: 1 });
});
