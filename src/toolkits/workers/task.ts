import type { Outcome } from './messages/outcome';
import type { TransferList } from './transfer';

/** Where a task stands. */
export type TaskState = 'pending' | 'running' | 'succeeded' | 'failed' | 'cancelled';

/** One call of a function on a thread. Await it for the result. */
export interface Task<Request, Result> extends Pick<Promise<Result>, 'then' | 'catch' | 'finally'> {
  readonly request: Request;
  readonly state: TaskState;
  /** The result, as a real promise. A failure that nobody awaits is no unhandled rejection. */
  readonly promise: Promise<Result>;
  /** How it ended, once it has. */
  readonly outcome: Outcome<Request, Result> | undefined;
  /** Resolves when it has ended, and never rejects. */
  settled(): Promise<Outcome<Request, Result>>;
  /** Ends it at once with `reason` (by default an `AbortError`). False if it had already ended. */
  cancel(reason?: unknown): boolean;
}

/** The options of one task. */
export interface TaskOptions {
  /** Cancels the task with the signal's reason. */
  signal?: AbortSignal;
  /** Fails the task with `TIMEOUT` this long after `add`: 0 to 2,147,483,647, or `Infinity` (the default). */
  timeoutMs?: number;
  /** Among the tasks that have not begun, higher goes first: any finite number. Default 0. */
  priority?: number;
  /** Buffers in the request that move to the thread without a copy. */
  transfer?: TransferList;
}

/** The second argument of a task's function, in the thread. */
export interface TaskContext {
  /** Aborts on cancellation or timeout. `aborted` and `throwIfAborted` see it inside a synchronous loop. */
  readonly signal: AbortSignal;
}
