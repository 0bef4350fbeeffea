import type { Graph, GraphEdge, GraphNode } from '../graph/graph';
import { namedTypesOf } from '../pulse/flow';
import { isOrExtends, nameOf, type PulseType } from '../pulse/pulse';
import type { Bus } from './bus';
import { planFlows, type FlowPlan } from './contracts/flow-plan';

/** The plans of the bus's flows: before `start`, of those that can be known without building any. */
export function plansOf(bus: Bus): FlowPlan[] {
  if (bus.router) return bus.lanes.map(({ plan }) => plan);
  return planFlows(bus.source.declared(), bus.settings.defaults, () => 1);
}

/** Pulse classes to the flows that they go to, and flows to the classes they were seen to send. */
export function graphOf(bus: Bus): Graph {
  const plans = plansOf(bus);
  const types = [
    ...new Set([
      ...plans.flatMap(({ type }) => namedTypesOf(type)),
      ...bus.settings.pulses,
      ...(bus.router?.types ?? []),
      ...bus.lanes.flatMap(({ runner }) => [...runner.sends]),
    ]),
  ];
  const typeId = (type: PulseType): string => `pulse:${types.indexOf(type)}`;
  const flowId = (plan: FlowPlan): string => `flow:${plan.name}`;
  const receiversOf = (type: PulseType): FlowPlan[] => {
    if (!bus.router)
      return plans.filter((plan) =>
        namedTypesOf(plan.type).some((named) => isOrExtends(type, named)),
      );
    const { lanes, durable } = bus.router.routeOfType(type);
    return [...lanes, ...durable].map(({ plan }) => plan);
  };

  const nodes: GraphNode[] = [
    ...types.map((type) => ({ id: typeId(type), label: nameOf(type), kind: 'pulse' })),
    ...plans.map((plan) => ({ id: flowId(plan), label: plan.name, kind: kindOf(plan) })),
  ];
  const edges: GraphEdge[] = [
    ...types.flatMap((type) =>
      receiversOf(type).map((plan) => ({ from: typeId(type), to: flowId(plan) })),
    ),
    ...bus.lanes.flatMap(({ plan, runner }) =>
      [...runner.sends].map((type) => ({ from: flowId(plan), to: typeId(type), label: 'sends' })),
    ),
  ];
  return { nodes, edges };
}

function kindOf({ durable, worker }: FlowPlan): string {
  if (durable) return 'durable';
  return worker ? 'worker' : 'inline';
}
