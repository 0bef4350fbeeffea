import type { PulseBusError } from '../../core/errors';
import type { CallHandler } from './open-calls';
import type { PoolTask } from './pool-task';

/** How a pool reaches the code that owns it. None of these may throw. */
export interface PoolHooks {
  readonly callHandler?: CallHandler;
  /** A thread died, and no task failed of it. */
  onUnreportedCrash(error: PulseBusError): void;
  onSlowLoad(message: string): void;
  /** `task` waits for a load that has probably hung. May be called more than once for a task. */
  onOverdueLoad?(task: PoolTask): void;
}

/** The hooks of a pool that has no logger. */
export const processWarnings: PoolHooks = {
  onUnreportedCrash({ message, code, cause }) {
    const { stack, exitCode } = Object(cause) as { stack?: unknown; exitCode?: number };
    // The error for an exit was made on this thread, so its stack says nothing.
    const detail = typeof stack === 'string' && exitCode === undefined ? stack : undefined;
    process.emitWarning(message, { code, detail });
  },
  onSlowLoad(message) {
    process.emitWarning(message, { code: 'WORKER_LOAD_SLOW' });
  },
};
