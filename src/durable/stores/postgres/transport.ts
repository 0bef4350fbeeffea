import type { Transport } from '../../../bus/contracts/transport';
import { durableTransport } from '../../engine/transport';
import { settingsOf, type PostgresOptions } from './options';
import { PostgresStore } from './store';

/**
 * Carries durable flows on PostgreSQL, where a pulse can be sent in the caller's transaction. Each
 * bus that is given it connects at `start`.
 *
 * @example
 * addPulseBus(container, { transport: postgresTransport({ connection: process.env.DATABASE_URL }) });
 * await conduit.send(new OrderPlaced(id), { transaction });
 */
export function postgresTransport(options: PostgresOptions): Transport {
  const settings = settingsOf(options);
  const { transactions } = settings;
  return durableTransport(settings, {
    createStore: (host) => new PostgresStore(settings, host),
    transactions: { current: transactions.current && (() => transactions.current!()) },
  });
}
