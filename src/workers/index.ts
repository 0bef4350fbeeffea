export { PulseBusError, type ErrorCode } from '../core/errors';
export type { WaitOptions } from '../core/waiters';
export type { WorkerPoolOptions } from './options';
export type { Outcome, OutcomeHandlers } from './outcome';
export { WorkerPool, type PoolStats } from './pool';
export type { TaskQueue } from './queue';
export type { ResultBag } from './result-bag';
export type { Task, TaskContext, TaskOptions, TaskState } from './task';
export { transfer, type TransferList } from './transfer';
