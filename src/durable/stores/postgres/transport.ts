import type { Transport } from '../../../bus/contracts/transport';
import { settingsOf, type PostgresOptions } from './options';
import { PostgresSession } from './session';

/**
 * Carries durable flows on PostgreSQL, where a pulse can be sent in the caller's transaction. Each
 * bus that is given it connects at `start`.
 *
 * @example
 * addPulseBus(container, { transport: postgresTransport({ connection: process.env.DATABASE_URL }) });
 * await conduit.send(new OrderPlaced(id), { transaction });
 */
export function postgresTransport(options: PostgresOptions): Transport {
  // Held in the closure, so that logging the transport shows no password.
  const settings = settingsOf(options);
  const { transactions } = settings;
  return {
    consumes: settings.consume,
    ordersByKey: true,
    transactions: { current: transactions.current && (() => transactions.current!()) },
    connect: (host) => PostgresSession.open(settings, host),
  };
}
