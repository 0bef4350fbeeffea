import type { Graph, GraphEdge } from '../graph/graph';
import { withUniqueNames, type BranchPlan, type JunctionStep, type Plan, type Step } from './plan';

/** An arrow that does not know its target yet. */
type LooseEnd = Omit<GraphEdge, 'to'>;

export function graphOf({ name = 'pipeline', steps }: Plan): Graph {
  const graph: Graph = { nodes: [{ id: 'input', label: name, kind: 'input' }], edges: [] };
  addSteps(graph, withUniqueNames(steps), [{ from: 'input' }]);
  return graph;
}

function addSteps(graph: Graph, steps: readonly Step[], ends: LooseEnd[]): LooseEnd[] {
  for (const step of steps) {
    const id = `step:${step.name}`;
    graph.nodes.push({ id, label: step.name, kind: step.kind });
    graph.edges.push(...ends.map((end) => ({ ...end, to: id })));
    if ('branches' in step) {
      ends = step.branches.flatMap((branch) => {
        const label = labelOf(step, branch);
        return addSteps(graph, branch.steps, [label ? { from: id, label } : { from: id }]);
      });
    } else {
      ends = step.kind === 'forEach' ? [] : [{ from: id }];
    }
  }
  return ends;
}

function labelOf({ kind }: JunctionStep, { name, when }: BranchPlan): string | undefined {
  if (name !== undefined || kind !== 'fork') return name;
  return when ? when.name || 'when' : 'otherwise';
}
