import type { PulseBusError } from '../../core/errors';
import { causedError, startFailure } from './errors';
import type { PendingTasks } from './pending-tasks';
import type { PoolTask } from './pool-task';
import { moduleOf, type TaskSource } from './messages/protocol';

/** The state of a thread when it died, or was ended with work on it. */
export interface ThreadDeath {
  /** `'replaced'`: the pool ended it, for a task that ignored its cancellation or a load that nobody awaits. */
  readonly kind: 'crashed' | 'load-timed-out' | 'replaced';
  readonly cause: unknown;
  /**
   * A thread is proven once it has finished a task, which shows that threads can start and work.
   */
  readonly phase: 'starting' | 'ready' | 'proven';
  readonly loading: TaskSource | undefined;
  readonly begun: PoolTask[];
  readonly waiting: PoolTask[];
}

export function failAll(tasks: PoolTask[], error: unknown): void {
  for (const task of tasks) task.end('failed', error);
}

/**
 * Fails the tasks that are to blame for a thread's death, and makes the rest pending again.
 * A crash fails a task unless the thread had finished one, so threads cannot be replaced for ever.
 * Gives the error of a crash that no task could report.
 *
 * @param loadsElsewhere Whether another thread has loaded what this one was loading.
 */
export function settleDeath(
  death: ThreadDeath,
  pendingTasks: PendingTasks,
  loadsElsewhere: boolean,
): PulseBusError | undefined {
  const { kind, cause, phase, loading, begun, waiting } = death;
  const crash = causedError('WORKER_CRASHED', 'A worker thread stopped', cause);
  let isReported = false;
  const fail = (tasks: PoolTask[], error: PulseBusError): void => {
    isReported ||= tasks.some((task) => !task.hasEnded);
    failAll(tasks, error);
  };
  fail(begun, crash);

  const hasRunNothing = kind === 'crashed' && phase === 'ready' && begun.length === 0;
  if (phase === 'starting') {
    fail([...waiting, ...pendingTasks.extract(() => true)], startFailure(cause));
  } else if (loading && (hasRunNothing || kind === 'load-timed-out')) {
    const needsIt = (task: PoolTask): boolean => task.source === loading;
    const queued = loadsElsewhere ? [] : pendingTasks.extract(needsIt);
    const problem = kind === 'crashed' ? 'stopped its thread while it loaded' : 'did not load';
    const error = causedError('WORKER_LOAD_FAILED', `${moduleOf(loading)} ${problem}`, cause);
    fail([...waiting.filter(needsIt), ...queued], error);
  } else if (hasRunNothing) {
    // The thread had only read these requests, so one of them killed it.
    fail(waiting, crash);
  }

  // A request whose buffers had moved went down with the thread.
  const moved = waiting.filter((task) => task.transferList);
  fail(moved, crash);
  pendingTasks.putBack(waiting.filter((task) => !task.hasEnded));
  // `start` reports a thread that cannot start, and a module's next load fails its tasks.
  const isSilent = !isReported && kind === 'crashed' && phase !== 'starting';
  return isSilent && !(loading && waiting.length > 0) ? crash : undefined;
}
