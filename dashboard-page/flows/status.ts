import type {
  FleetFlowRow,
  FlowRow,
  Overview,
  TimedError,
} from '../../src/features/dashboard/protocol';
import type { Status } from '../ui/badge';

const BEHIND_MS = 5000;
/** For this long after an error a flow is not called OK, though it handles other pulses. */
const RECENT_MS = 10_000;

/** A flow's figures, with what the fleet adds to them. */
interface Figures extends FlowRow {
  /** There for a durable flow, once the transport has answered. */
  shared?: FleetFlowRow;
  hasRecentError: boolean;
}

export interface Flow extends Figures {
  status: Status;
  /** 0 for a flow that is fine. */
  urgency: number;
  /** Whether something is wrong with it. A pause alone is somebody's choice. */
  isTroubled: boolean;
}

type Rule = Status & { applies: (flow: Figures) => boolean };

const isPaused = ({ paused, shared }: Figures): boolean => paused || !!shared?.paused;

/** The first that applies to a flow is its status, and the order is that of urgency. */
const TROUBLES: Rule[] = [
  { label: 'Circuit open', tone: 'bad', applies: ({ circuit }) => circuit === 'open' },
  {
    label: 'Failing',
    tone: 'bad',
    applies: (flow) => flow.failing || flow.failureRate > flow.rate,
  },
  { label: 'Stuck', tone: 'bad', applies: ({ stuckInstances }) => !!stuckInstances },
  { label: 'Full', tone: 'bad', applies: ({ queued, capacity }) => queued >= (capacity ?? NaN) },
  {
    label: 'No consumer',
    tone: 'bad',
    applies: ({ shared }) => shared?.consumers === 0 && shared.waiting > 0,
  },
  { label: 'Circuit trial', tone: 'warn', applies: ({ circuit }) => circuit === 'trial' },
  { label: 'Running long', tone: 'warn', applies: ({ isRunningLong }) => isRunningLong },
  { label: 'Retrying', tone: 'warn', applies: ({ shared }) => shared?.retryError !== undefined },
  { label: 'Errors', tone: 'warn', applies: ({ hasRecentError }) => hasRecentError },
  {
    label: 'Behind',
    tone: 'warn',
    applies: (flow) => flow.oldestWaitingMs > BEHIND_MS && !isPaused(flow),
  },
];

const IDLE: Omit<FlowRow, 'name' | 'queued' | 'running' | 'oldestWaitingMs'> = {
  kind: 'durable',
  paused: false,
  failing: false,
  isRunningLong: false,
  oldestRunningMs: 0,
  rate: 0,
  failureRate: 0,
  handled: 0,
  retried: 0,
  takes: [],
  sends: [],
};

export const STATE_LABELS = { new: 'Not started', stopping: 'Stopping', stopped: 'Stopped' };

export function flowsOf(
  { flows, fleet, fleetProblem, state, time }: Overview,
  isStale: boolean,
): Flow[] {
  const byName = new Map(fleet?.flows.map((flow) => [flow.name, flow]));
  return flows.map((row) => {
    const shared = row.kind === 'durable' ? byName.get(row.name) : undefined;
    const flow = flowOf(row, shared, time);
    const plainly = (label: string): Flow => ({
      ...flow,
      status: { label, tone: 'plain' },
      isTroubled: false,
    });
    if (isStale) return plainly('Unknown');
    if (state === 'new' || state === 'stopped') return plainly(STATE_LABELS[state]);
    return row.kind === 'durable' && fleetProblem && flow.urgency === 0 ? plainly('Unknown') : flow;
  });
}

/** A stored flow that this bus lacks, of which only the transport's figures are known. */
export function storedFlowOf(shared: FleetFlowRow, time: number): Flow {
  const { name, waiting: queued, running, oldestWaitingMs } = shared;
  return flowOf({ ...IDLE, name, queued, running, oldestWaitingMs }, shared, time);
}

function flowOf(row: FlowRow, shared: FleetFlowRow | undefined, time: number): Flow {
  const lastError = laterOf(row.lastError, shared?.lastError);
  const hasRecentError = !!lastError && time - lastError.time < RECENT_MS;
  const figures = { ...row, shared, lastError, hasRecentError };
  return { ...figures, ...judge(figures) };
}

function judge(flow: Figures): Omit<Flow, keyof Figures> {
  const index = TROUBLES.findIndex(({ applies }) => applies(flow));
  const trouble = TROUBLES[index];
  const pause = flow.shared?.paused ? 'Paused everywhere' : flow.paused && 'Paused';
  if (!trouble) {
    const status: Status = pause ? { label: pause, tone: 'warn' } : { label: 'OK', tone: 'good' };
    return { status, urgency: pause ? 1 : 0, isTroubled: false };
  }
  // A pause must show beside any trouble, or nobody would see why the flow stays still.
  const label = pause ? `Paused, ${trouble.label.toLowerCase()}` : trouble.label;
  return {
    status: { label, tone: trouble.tone },
    urgency: 1 + TROUBLES.length - index,
    isTroubled: true,
  };
}

function laterOf(a: TimedError | undefined, b: TimedError | undefined): TimedError | undefined {
  return a && b && b.time > a.time ? b : (a ?? b);
}
