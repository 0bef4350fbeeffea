import type { FlowPlan } from './contracts/flow-plan';
import type { BusState } from './contracts/lifecycle';
import type { BusHealth, FlowHealth } from './contracts/stats';
import type { Lane } from './lanes/lane';
import type { Parts } from './parts';

type HealthParts = Pick<
  Parts,
  | 'settings'
  | 'advice'
  | 'lifecycle'
  | 'lanes'
  | 'held'
  | 'transportSender'
  | 'ledger'
  | 'observers'
  | 'watchdog'
  | 'backlogs'
>;

const PUBLIC_STATES: Record<BusState, BusHealth['state']> = {
  new: 'new',
  starting: 'new',
  running: 'running',
  cancelling: 'stopping',
  draining: 'stopping',
  stopped: 'stopped',
};

/** @param plans In the order of the lanes, where there are any. */
export function healthOf(parts: HealthParts, plans: readonly FlowPlan[]): BusHealth {
  const { lifecycle, lanes, ledger, held, advice, transportSender } = parts;
  const problems = lifecycle.isRouting
    ? [...stuckFlows(parts), ...failingFlows(parts), ...(transportSender.session?.problems ?? [])]
    : [];
  const early = held.count('start');
  if (early > 0)
    problems.push(`The bus holds ${early} pulses, and has not started. ${advice.start}.`);

  const flows = plans.map(({ name, circuitBreaker }, index): [string, FlowHealth] => {
    const lane = lanes.all[index];
    const { problem, ...health } = lane ? flowHealthOf(lane) : { ...UNSTARTED };
    if (problem && lifecycle.isRouting) problems.push(problem);
    return [name, { ...(circuitBreaker && { circuit: 'closed' }), ...health }];
  });
  const state = PUBLIC_STATES[lifecycle.state];
  const { refused } = ledger;
  const duplicates = transportSender.session?.duplicates ?? 0;
  const health = {
    ok: false,
    state,
    problems,
    refused,
    duplicates,
    flows: Object.fromEntries(flows),
  };
  for (const observer of parts.observers.all) observer.addHealth?.(health);
  return { ...health, ok: state === 'running' && problems.length === 0 };
}

type FlowReport = FlowHealth & { problem?: string };

const UNSTARTED: FlowReport = {
  paused: false,
  oldestWaitingMs: 0,
  oldestRunningMs: 0,
  superseded: 0,
  cancelled: 0,
  failing: false,
};

function flowHealthOf(lane: Lane): FlowReport {
  const {
    isPaused: paused,
    oldestWaitingMs,
    runner,
    gate,
    failures: { lastError },
  } = lane;
  const own: FlowReport = {
    paused,
    oldestWaitingMs,
    oldestRunningMs: runner.oldestRunningMs,
    superseded: runner.superseded,
    cancelled: runner.cancelled,
    failing: lane.isFailing,
    ...(lastError && { lastError: { ...lastError } }),
  };
  return (gate?.policies ?? []).reduce((report, one) => ({ ...report, ...one.health?.() }), own);
}

function stuckFlows({ watchdog, backlogs, lanes, settings }: HealthParts): string[] {
  const blocking = watchdog.survey().stuck;
  const hung = lanes.all.filter(
    (lane) => lane.plan.durable && hasHung(lane, settings.stuckAfterMs),
  );
  const stuck = new Set([...blocking.keys(), ...backlogs.stalled(), ...hung]);
  return [...stuck].map((lane) => {
    const symptom = blocking.has(lane) ? 'has kept senders waiting' : 'has begun no attempt';
    return `Flow ${lane.plan.name} is stuck: it ${symptom} for over ${settings.stuckAfterMs} ms, with ${lane.queued} queued and ${lane.running} running.`;
  });
}

/** A transport's backlog grows with no word to the lane, so `BacklogWatch` cannot follow it. */
function hasHung(lane: Lane, stuckAfterMs: number): boolean {
  const { plan, runner, oldestWaitingMs, heldAt } = lane;
  // With a slot free, only the key of a running attempt can keep the backlog from this process.
  if (runner.busy < (plan.key ? 1 : plan.concurrency)) return false;
  const stalledMs = performance.now() - Math.max(runner.lastBeganAt, heldAt);
  return Math.min(oldestWaitingMs, stalledMs) >= stuckAfterMs;
}

/** The error's message is left out, since probes and other processes read these sentences. */
function failingFlows({ lanes, settings: { stuckAfterMs } }: HealthParts): string[] {
  return lanes.all
    .filter(({ isPaused, failures }) => !isPaused && failures.hasOutageOf(stuckAfterMs))
    .map(
      ({ plan }) =>
        `Flow ${plan.name} is failing: several pulses have failed, and none has been handled, for over ${stuckAfterMs} ms. See its lastError.`,
    );
}
