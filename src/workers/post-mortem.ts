import type { PulseBusError } from '../core/errors';
import type { Backlog } from './backlog';
import type { Job } from './job';
import { causedError } from './thrown';

/** What a thread left when it died. */
export interface Remains {
  readonly cause: unknown;
  /** A proven thread has finished at least one task. */
  readonly phase: 'starting' | 'ready' | 'proven';
  /** The id of the source that it was loading, or 0. */
  readonly loading: number;
  readonly begun: Job[];
  readonly waiting: Job[];
}

export function startFailure(cause: unknown): PulseBusError {
  return causedError('WORKER_LOAD_FAILED', 'A worker thread could not start', cause);
}

export function failAll(jobs: Job[], error: unknown): void {
  for (const job of jobs) job.end('failed', error);
}

/**
 * Fails the jobs that are to blame for a thread's death, and returns the rest to the backlog.
 * Every thread that dies has finished or fails a job, so threads cannot respawn for ever.
 */
export function settleRemains(remains: Remains, backlog: Backlog): void {
  const { cause, phase, loading, begun, waiting } = remains;
  const crash = causedError('WORKER_CRASHED', 'A worker thread stopped', cause);
  failAll(begun, crash);

  if (begun.length > 0 || phase === 'proven') {
    // No task can report this one.
    if (begun.length === 0 && loading === 0)
      process.emitWarning(crash.message, { code: crash.code });
  } else if (phase === 'starting') {
    failAll([...waiting, ...backlog.extract(() => true)], startFailure(cause));
  } else if (loading === 0) {
    // It did nothing but read these requests.
    failAll(waiting, crash);
  } else {
    const needsModule = (job: Job): boolean => job.source.id === loading;
    const doomed = [...waiting.filter(needsModule), ...backlog.extract(needsModule)];
    const source = doomed[0]?.source;
    const problem = `${source?.factory?.loads ?? source?.path} stopped its thread while it loaded`;
    failAll(doomed, causedError('WORKER_LOAD_FAILED', problem, cause));
  }

  // A request whose buffers had moved went down with the thread.
  for (const job of waiting) if (job.transferList) job.end('failed', crash);
  backlog.putBack(waiting.filter((job) => !job.hasEnded));
}
