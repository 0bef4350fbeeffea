// First, so that a missing peer is reported before anything tries to load it.
import './peers';

export type { RedisConnection } from './connection';
export type { BullmqOptions } from './options';
export { bullmqTransport } from './transport';
export type { TransportOptions } from '../../engine/options';
export { UnreadablePulse } from '../../format/unreadable-pulse';
