export { PulseBusError, type ErrorCode } from '../../core/errors';
export type { AbortOptions, WaitOptions } from '../../core/collections/waiters';
export { DelegatePump, MessagePump, type PumpOptions } from './pumps';
export { AutoResetEvent, ManualResetEvent } from './reset-events';
