import type { PulseBusError } from '../core/errors';
import type { PendingTasks } from './pending-tasks';
import type { PoolTask } from './pool-task';
import { causedError } from './thrown';

/** The state of a thread when it died. */
export interface ThreadDeath {
  readonly cause: unknown;
  /** A proven thread has finished at least one task. */
  readonly phase: 'starting' | 'ready' | 'proven';
  /** The id of the source that it was loading, or 0. */
  readonly loading: number;
  readonly begun: PoolTask[];
  readonly waiting: PoolTask[];
}

export function startFailure(cause: unknown): PulseBusError {
  return causedError('WORKER_LOAD_FAILED', 'A worker thread could not start', cause);
}

export function failAll(tasks: PoolTask[], error: unknown): void {
  for (const task of tasks) task.end('failed', error);
}

/**
 * Fails the tasks that are to blame for a thread's death, and makes the rest pending again.
 * Every thread that dies has finished or fails a task, so threads cannot respawn for ever.
 */
export function settleDeath(death: ThreadDeath, pendingTasks: PendingTasks): void {
  const { cause, phase, loading, begun, waiting } = death;
  const crash = causedError('WORKER_CRASHED', 'A worker thread stopped', cause);
  failAll(begun, crash);

  if (begun.length > 0 || phase === 'proven') {
    // No task can report this one.
    if (begun.length === 0 && loading === 0)
      process.emitWarning(crash.message, { code: crash.code });
  } else if (phase === 'starting') {
    failAll([...waiting, ...pendingTasks.extract(() => true)], startFailure(cause));
  } else if (loading === 0) {
    // The thread had only read these requests, so one of them killed it.
    failAll(waiting, crash);
  } else {
    const needsModule = (task: PoolTask): boolean => task.source.id === loading;
    const affected = [...waiting.filter(needsModule), ...pendingTasks.extract(needsModule)];
    const source = affected[0]?.source;
    const problem = `${source?.factory?.loads ?? source?.path} stopped its thread while it loaded`;
    failAll(affected, causedError('WORKER_LOAD_FAILED', problem, cause));
  }

  // A request whose buffers had moved went down with the thread.
  for (const task of waiting) if (task.transferList) task.end('failed', crash);
  pendingTasks.putBack(waiting.filter((task) => !task.hasEnded));
}
