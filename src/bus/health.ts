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
  | 'early'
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
  const { lifecycle, lanes, ledger, early, advice, transportSender } = parts;
  const problems = lifecycle.isRouting
    ? [...stuckFlows(parts), ...(transportSender.session?.problems ?? [])]
    : [];
  if (early.size > 0)
    problems.push(`The bus holds ${early.size} pulses, and has not started. ${advice.start}.`);

  const flows = plans.map(({ name, circuitBreaker }, index): [string, FlowHealth] => {
    const lane = lanes.all[index];
    const { problem, ...health } = lane ? flowHealthOf(lane) : { ...UNSTARTED };
    if (problem && lifecycle.isRouting) problems.push(problem);
    return [name, { ...(circuitBreaker && { circuit: 'closed' }), ...health }];
  });
  const state = PUBLIC_STATES[lifecycle.state];
  const { refused } = ledger;
  const health = { ok: false, state, problems, refused, flows: Object.fromEntries(flows) };
  for (const observer of parts.observers.all) observer.addHealth?.(health);
  return { ...health, ok: state === 'running' && problems.length === 0 };
}

type FlowReport = FlowHealth & { problem?: string };

const UNSTARTED: FlowReport = { paused: false, oldestWaitingMs: 0, superseded: 0 };

function flowHealthOf({ paused, oldestWaitingMs, runner, gate }: Lane): FlowReport {
  const own: FlowReport = { paused, oldestWaitingMs, superseded: runner.superseded };
  return (gate?.policies ?? []).reduce((report, one) => ({ ...report, ...one.health?.() }), own);
}

function stuckFlows({ watchdog, backlogs, settings }: HealthParts): string[] {
  const blocking = watchdog.survey().stuck;
  const stuck = new Set([...blocking.keys(), ...backlogs.stalled()]);
  return [...stuck].map((lane) => {
    const symptom = blocking.has(lane) ? 'has kept senders waiting' : 'has begun no attempt';
    return `Flow ${lane.plan.name} is stuck: it ${symptom} for over ${settings.stuckAfterMs} ms, with ${lane.queued} queued and ${lane.running} running.`;
  });
}
