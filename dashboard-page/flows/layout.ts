import { Graph, layout, type EdgeLabel, type NodeLabel, type Point } from '@dagrejs/dagre';
import type { Flow } from './status';

// More than this can neither be read nor laid out without a pause.
const MAX_FLOWS = 30;
const MAX_EDGES = 100;
/** A flow that takes every pulse, as an audit trail does, would otherwise use up all the edges. */
const MAX_EDGES_EACH_WAY = 12;
const MAX_LABEL_LENGTH = 64;
const FLOW = { height: 50, minWidth: 168, padding: 42 };
const PULSE = { height: 28, padding: 28 };

/** What a drawing depends on: the flows, with the pulse types that each takes and sends. */
export type Shape = { name: string; takes: string[]; sends: string[] }[];

export interface Box extends Point {
  name: string;
  label: string;
  width: number;
  height: number;
}

export interface Arrow {
  flow: string;
  way: 'takes' | 'sends';
  pulseType: string;
  path: string;
  labelAt: Point;
}

export interface Drawing {
  width: number;
  height: number;
  flows: Box[];
  pulses: Box[];
  arrows: Arrow[];
}

/** As many flows as can be drawn: the selected one, then those in trouble, then the first. */
export function shapeOf(flows: readonly Flow[], selected: string | undefined): Shape {
  const typesOf = (edges: Flow['takes']): string[] =>
    edges.slice(0, MAX_EDGES_EACH_WAY).map(({ pulseType }) => pulseType);
  const rank = (flow: Flow): number => (flow.name === selected ? 2 : Math.sign(flow.urgency));
  let edges = 0;
  const chosen = flows
    .toSorted((a, b) => rank(b) - rank(a))
    .slice(0, MAX_FLOWS)
    .filter(({ takes, sends }) => {
      edges += typesOf(takes).length + typesOf(sends).length;
      return edges <= MAX_EDGES;
    });
  // Where all fit they keep their own order, so that a change of state does not move them about.
  return (chosen.length < flows.length ? chosen : flows).map(({ name, takes, sends }) => ({
    name,
    takes: typesOf(takes),
    sends: typesOf(sends),
  }));
}

export function draw(shape: Shape): Drawing {
  const graph = new Graph<object, NodeLabel, EdgeLabel>();
  const size = { width: 0, height: 0 };
  const spacing = { nodesep: 18, ranksep: 28, edgesep: 14, marginx: 16, marginy: 14 };
  graph.setGraph(Object.assign(size, { rankdir: 'LR', ...spacing }));

  // The library gets ids of ours, since it keeps nodes in plain objects and names are any text.
  const boxes = { flows: new Map<string, string>(), pulses: new Map<string, string>() };
  const idOf = (kind: keyof typeof boxes, name: string): string => {
    const known = boxes[kind].get(name);
    if (known) return known;
    const id = kind + boxes[kind].size;
    boxes[kind].set(name, id);
    graph.setNode(id, sizeOf(kind, labelOf(name)));
    return id;
  };
  const edges = shape.flatMap(({ name: flow, ...types }) => {
    // A circle is drawn from the node that was added first, which should be a pulse.
    for (const pulseType of types.takes) idOf('pulses', pulseType);
    const id = idOf('flows', flow);
    return (['takes', 'sends'] as const).flatMap((way) =>
      types[way].map((pulseType) => {
        const pulse = idOf('pulses', pulseType);
        const [v, w] = way === 'takes' ? [pulse, id] : [id, pulse];
        graph.setEdge(v, w, { width: 44, height: 16, labelpos: 'c' });
        return { flow, way, pulseType, v, w };
      }),
    );
  });
  if (shape.length > 0) layout(graph);

  const placed = (ids: Map<string, string>): Box[] =>
    [...ids].map(([name, id]) => {
      const { x = 0, y = 0, width, height } = graph.node(id);
      return { name, label: labelOf(name), x: x - width / 2, y: y - height / 2, width, height };
    });
  const arrows = edges.map(({ v, w, ...arrow }) => {
    const { points = [], x = 0, y = 0 } = graph.edge(v, w);
    const path = pathOf(graph.node(v), points.slice(1, -1), graph.node(w));
    return { ...arrow, path, labelAt: { x, y } };
  });
  return { ...size, flows: placed(boxes.flows), pulses: placed(boxes.pulses), arrows };
}

function labelOf(name: string): string {
  // Names differ at their ends as often as at their beginnings.
  const half = MAX_LABEL_LENGTH / 2;
  return name.length > MAX_LABEL_LENGTH ? `${name.slice(0, half - 1)}…${name.slice(-half)}` : name;
}

const ruler = document.createElement('canvas').getContext('2d')!;

function sizeOf(kind: 'flows' | 'pulses', label: string): { width: number; height: number } {
  const { fontFamily } = getComputedStyle(document.body);
  ruler.font = kind === 'flows' ? `600 13px ${fontFamily}` : `12px ${fontFamily}`;
  const { width } = ruler.measureText(label);
  return kind === 'flows'
    ? { width: Math.max(FLOW.minWidth, width + FLOW.padding), height: FLOW.height }
    : { width: width + PULSE.padding, height: PULSE.height };
}

/** A curve from the side of one box to that of another, level at each of the points on its way. */
function pathOf(from: NodeLabel, via: Point[], to: NodeLabel): string {
  const sideOf = ({ x = 0, y = 0, width }: NodeLabel, facing: Point): Point => ({
    x: x + (Math.sign(facing.x - x) * width) / 2,
    y,
  });
  const points = [sideOf(from, via[0]!), ...via, sideOf(to, via.at(-1)!)];
  const curves = points.slice(1).map(({ x, y }, index) => {
    const last = points[index]!;
    const middle = (last.x + x) / 2;
    return `C${middle},${last.y} ${middle},${y} ${x},${y}`;
  });
  return `M${points[0]!.x},${points[0]!.y}${curves.join('')}`;
}
