export { PulseBusError, type ErrorCode } from '../core/errors';
export type { AbortOptions, WaitOptions } from '../core/waiters';
export { DelegatePump, MessagePump, type PumpOptions } from './pumps';
export { AutoResetEvent, ManualResetEvent } from './reset-events';
