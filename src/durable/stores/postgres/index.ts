// First, so that a missing peer is reported before anything tries to load it.
import './peers';

export type { PostgresConnection, PostgresOptions, PostgresTransactions } from './options';
export { postgresSql, type PostgresSqlOptions } from './install';
export { postgresTransport } from './transport';
export type { TransportOptions } from '../../engine/options';
export { UnreadablePulse } from '../../format/unreadable-pulse';
