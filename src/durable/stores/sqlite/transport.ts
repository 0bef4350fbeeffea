import type { Transport } from '../../../bus/contracts/transport';
import { durableTransport } from '../../engine/transport';
import { settingsOf, type SqliteOptions } from './options';
import { sqliteStore } from './store';

/**
 * Carries durable flows in a SQLite file, for the processes of one machine. It needs no server, and a
 * pulse can be sent in the caller's transaction.
 *
 * @example
 * addPulseBus(container, { transport: sqliteTransport({ file: 'bus.db' }) });
 */
export function sqliteTransport(options: SqliteOptions): Transport {
  const settings = settingsOf(options);
  const { transactions } = options;
  return durableTransport(settings, {
    createStore: (host) => sqliteStore(settings, host),
    transactions: { current: transactions?.current && (() => transactions.current!()) },
  });
}
