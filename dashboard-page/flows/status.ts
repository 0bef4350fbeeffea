import type { FlowRow } from '../../src/features/dashboard/protocol';
import type { Status } from '../ui/badge';

const BEHIND_MS = 5000;

/** The first that applies to a flow is its status, and the order is that of urgency. */
const STATUSES: (Status & { applies: (flow: FlowRow) => boolean })[] = [
  { label: 'Circuit open', tone: 'bad', applies: ({ circuit }) => circuit === 'open' },
  { label: 'Paused', tone: 'warn', applies: ({ paused }) => paused },
  { label: 'Circuit trial', tone: 'warn', applies: ({ circuit }) => circuit === 'trial' },
  { label: 'Full', tone: 'bad', applies: ({ queued, capacity }) => queued >= (capacity ?? NaN) },
  { label: 'Failing', tone: 'bad', applies: ({ failureRate, rate }) => failureRate > rate },
  { label: 'Behind', tone: 'warn', applies: ({ oldestWaitingMs }) => oldestWaitingMs > BEHIND_MS },
];
const FINE: Status = { label: 'OK', tone: 'good' };

export function statusOf(flow: FlowRow): Status {
  const { label, tone } = STATUSES.find(({ applies }) => applies(flow)) ?? FINE;
  // A pause must show also while the circuit is open, or nobody would see why the flow stays still.
  return flow.paused && label !== 'Paused' ? { label: 'Paused, open', tone } : { label, tone };
}

/** 0 for a flow that is fine. */
export function urgencyOf(flow: FlowRow): number {
  const index = STATUSES.findIndex(({ applies }) => applies(flow));
  return index < 0 ? 0 : STATUSES.length - index;
}
