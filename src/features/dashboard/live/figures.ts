import { kindOfFlow } from '../../../bus/bus-graph';
import { viewOf, type Nexus } from '../../../bus/nexus';
import type { Graph } from '../../../toolkits/graph/graph';
import { timedErrorOf } from '../errors';
import type { Edge, FlowRow, Overview } from '../protocol';
import type { FleetSurvey } from './fleet-survey';
import type { Watcher } from './watcher';

type Figures = Omit<Overview, 'token' | 'process' | 'time' | 'readOnly' | 'replay' | 'job'>;

/** The bus as it is now. It waits for no server, so it answers also while the transport is down. */
export function figuresOf(nexus: Nexus, watcher: Watcher, survey: FleetSurvey): Figures {
  const { plans, settings, deadLetters } = viewOf(nexus);
  const { sent, unrouted, flows: stats } = nexus.stats();
  const { state, problems, refused, flows: health, sagas = {} } = nexus.health();
  const neighbours = neighboursIn(nexus.graph());
  const { fleet, fleetProblem } = survey.take();
  const stored = new Map(fleet?.flows.map(({ name, deadLetters }) => [name, deadLetters]));
  const inMemory = new Map<string | undefined, number>();
  for (const { letter } of deadLetters)
    inMemory.set(letter.flow, (inMemory.get(letter.flow) ?? 0) + 1);

  const flows = plans.map((plan): FlowRow => {
    const { name, durable, capacity } = plan;
    const { queued, running, handled, retried } = stats[name]!;
    const {
      paused,
      circuit,
      oldestWaitingMs,
      oldestRunningMs = 0,
      failing = false,
      lastError,
    } = health[name]!;
    const storedLetters = durable ? stored.get(name) : 0;
    const meters = watcher.metersOf(name);
    const { takes = [], sends = [] } = neighbours.get(name) ?? {};
    const arriving = (pulseType: string): number => {
      const sentHere = watcher.sampler.sent.perSecond(pulseType);
      // A durable flow also takes what other processes have sent.
      return durable ? Math.max(sentHere, meters.takes.perSecond(pulseType)) : sentHere;
    };
    return {
      name,
      kind: kindOfFlow(plan),
      paused,
      circuit,
      rate: meters.handled.perSecond,
      failureRate: meters.failed.perSecond,
      queued,
      capacity: durable || capacity === Infinity ? undefined : capacity,
      running,
      oldestWaitingMs,
      oldestRunningMs,
      isRunningLong: oldestRunningMs > settings.stuckAfterMs,
      failing,
      stuckInstances: sagas[name]?.stuck,
      lastError: lastError && timedErrorOf({ error: lastError, time: lastError.time }),
      medianMs: meters.durations.percentile(0.5),
      p99Ms: meters.durations.percentile(0.99),
      handled,
      retried,
      deadLetters:
        storedLetters === undefined ? undefined : storedLetters + (inMemory.get(name) ?? 0),
      takes: edgesOf(takes, arriving),
      sends: edgesOf(sends, (pulseType) => meters.sends.perSecond(pulseType)),
    };
  });
  return {
    state,
    problems,
    sent,
    sentRate: watcher.sent.perSecond,
    unrouted,
    refused,
    unroutedLetters: inMemory.get(undefined) ?? 0,
    hasRates: watcher.hasRates,
    isSampled: watcher.isSampled,
    flows,
    fleet,
    fleetProblem,
    sagas: Object.keys(sagas),
    hasTransport: settings.transport !== undefined,
  };
}

function edgesOf(pulseTypes: Iterable<string>, rateOf: (pulseType: string) => number): Edge[] {
  return Array.from(pulseTypes, (pulseType) => ({ pulseType, rate: rateOf(pulseType) }));
}

/** The pulse types that each flow takes and sends, by the flow's name. */
function neighboursIn({
  nodes,
  edges,
}: Graph): Map<string, Record<'takes' | 'sends', Set<string>>> {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const flows = new Map(
    nodes
      .filter(({ kind }) => kind !== 'pulse')
      .map(({ label }) => [label, { takes: new Set<string>(), sends: new Set<string>() }]),
  );
  for (const edge of edges) {
    const [from, to] = [byId.get(edge.from)!, byId.get(edge.to)!];
    if (from.kind === 'pulse') flows.get(to.label)!.takes.add(from.label);
    else flows.get(from.label)!.sends.add(to.label);
  }
  return flows;
}
