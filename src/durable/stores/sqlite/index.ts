export type { SqliteDatabase, SqliteOptions, SqliteTransactions } from './options';
export { sqliteTransport } from './transport';
export type { TransportOptions } from '../../engine/options';
export { UnreadablePulse } from '../../format/unreadable-pulse';
