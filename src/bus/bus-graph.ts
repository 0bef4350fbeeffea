import type { Graph, GraphEdge, GraphNode } from '../toolkits/graph/graph';
import { namedTypesOf } from '../pulse/flow';
import { nameOf, type PulseType } from '../pulse/pulse';
import { TypeIndex } from '../pulse/type-index';
import type { FlowPlan } from './contracts/flow-plan';
import { roleOf } from './contracts/flow-role';
import type { Parts } from './parts';

/** Pulse classes to the flows that they go to, and flows to the classes they were seen to send. */
export function graphOf(
  {
    settings,
    router,
    lanes,
    observers,
  }: Pick<Parts, 'settings' | 'router' | 'lanes' | 'observers'>,
  plans: readonly FlowPlan[],
): Graph {
  const flowId = (plan: FlowPlan): string => `flow:${plan.name}`;
  const sources = observers.all
    .flatMap(({ source }) => source ?? [])
    .map(({ kind, name, sends }) => ({ id: `${kind}:${name}`, label: name, kind, sends }));
  const senders = [
    ...lanes.all.map(({ plan, runner }) => ({ id: flowId(plan), sends: runner.sends })),
    ...sources,
  ];
  const types = new Set([
    ...plans.flatMap(({ type }) => namedTypesOf(type)),
    ...settings.pulses,
    ...settings.publishes,
    ...router.types,
    ...senders.flatMap(({ sends }) => [...sends]),
  ]);
  const typeIds = new Map([...types].map((type, index) => [type, `pulse:${index}`]));
  const routedTo = (type: PulseType): FlowPlan[] => {
    const route = router.routeOfType(type);
    return [...route.lanes, ...route.durable].map(({ plan }) => plan);
  };
  const receiversOf = lanes.all.length > 0 ? routedTo : declaredReceivers(plans);

  const nodes: GraphNode[] = [
    ...[...typeIds].map(([type, id]) => ({ id, label: nameOf(type), kind: 'pulse' })),
    ...plans.map((plan) => ({
      id: flowId(plan),
      label: plan.name,
      kind: roleOf(plan.type)?.kind ?? kindOfFlow(plan),
    })),
    ...sources.map(({ id, label, kind }) => ({ id, label, kind })),
  ];
  const edges: GraphEdge[] = [
    ...[...typeIds].flatMap(([type, from]) =>
      receiversOf(type).map((plan) => ({ from, to: flowId(plan), ...controlsOf(plan) })),
    ),
    ...senders.flatMap(({ id, sends }) =>
      [...sends].map((type) => ({ from: id, to: typeIds.get(type)!, label: 'sends' })),
    ),
  ];
  return { nodes, edges };
}

export function kindOfFlow({ durable, worker }: FlowPlan): 'durable' | 'worker' | 'inline' {
  if (durable) return 'durable';
  return worker ? 'worker' : 'inline';
}

/** Before `start` no flow can be asked, so this goes by the classes that each names. */
function declaredReceivers(plans: readonly FlowPlan[]): (type: PulseType) => FlowPlan[] {
  const index = new TypeIndex<FlowPlan>();
  for (const plan of plans) index.add(plan, namedTypesOf(plan.type));
  return (type) => index.find(type);
}

/** What stands between a flow and its pulses, as the label of the edges that lead to it. */
function controlsOf({ debounce, rateLimit, circuitBreaker }: FlowPlan): { label?: string } {
  const controls = [
    debounce && `debounce ${debounce.ms} ms`,
    rateLimit && `${rateLimit.limit} per ${rateLimit.perMs} ms`,
    circuitBreaker && 'circuit breaker',
  ].filter(Boolean);
  return controls.length > 0 ? { label: controls.join(', ') } : {};
}
