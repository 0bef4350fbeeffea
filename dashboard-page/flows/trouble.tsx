import type { VNode } from 'preact';
import { formatCount, formatDuration, formatTime, plural } from '../format';
import type { Flow } from './status';

/** Why a flow is in trouble, in a line. An old error is left out, since it would mislead. */
export function FlowTrouble({ flow }: { flow: Flow }): VNode {
  const { lastError, shared, running, oldestRunningMs, queued, oldestWaitingMs } = flow;
  const isErring = flow.failing || flow.hasRecentError || (flow.circuit ?? 'closed') !== 'closed';
  const error = isErring && lastError ? lastError : undefined;
  const line = error?.line ?? shared?.retryError;
  const notes = [
    error && `at ${formatTime(error.time)}`,
    !!flow.stuckInstances && `${plural(flow.stuckInstances, 'instance')} stuck`,
    flow.isRunningLong &&
      `${formatCount(running)} running, the oldest for ${formatDuration(oldestRunningMs)}`,
    !line &&
      queued > 0 &&
      `${formatCount(queued)} waiting, the oldest for ${formatDuration(oldestWaitingMs)}`,
  ];
  return (
    <span class="trouble">
      {line && <span class="error">{line}</span>}{' '}
      <span class="faint">{notes.filter(Boolean).join(' · ')}</span>
    </span>
  );
}
