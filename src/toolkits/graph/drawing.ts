import type { Graph } from './graph';

export type Shape = 'box' | 'round' | 'double' | 'cylinder' | 'diamond';

/** A graph made ready for any format: generated ids, and labels as lines of printable text. */
export interface Drawing {
  readonly nodes: { id: string; lines: string[]; shape: Shape }[];
  readonly edges: { from: string; to: string; lines?: string[] }[];
}

// A shape alone does not say "worker" or "durable" to a reader, so those get a caption too.
const looks = new Map<string | undefined, { shape: Shape; caption?: string }>([
  ['pulse', { shape: 'round' }],
  ['worker', { shape: 'double', caption: '(worker)' }],
  ['durable', { shape: 'cylinder', caption: '(durable)' }],
  ['saga', { shape: 'cylinder', caption: '(saga)' }],
  ['schedule', { shape: 'diamond', caption: '(schedule)' }],
  ['input', { shape: 'round' }],
  ['batch', { shape: 'double' }],
  ['fork', { shape: 'diamond' }],
  ['broadcast', { shape: 'diamond' }],
  ['balance', { shape: 'diamond' }],
]);

export function toDrawing(graph: Graph): Drawing {
  if (!Array.isArray(graph?.nodes) || !Array.isArray(graph.edges)) {
    throw new TypeError('Expected { nodes, edges }. Call graph() on the nexus or the pipeline.');
  }
  const nodes: Drawing['nodes'] = [];
  const ids = new Map<string, string>();

  // An edge may name a node that the graph does not list: it is drawn with its id as its label.
  const place = (key: string, label = key, kind?: string): string => {
    const known = ids.get(key);
    if (known) return known;
    const id = `n${nodes.length}`;
    const { shape = 'box', caption } = looks.get(kind) ?? {};
    nodes.push({ id, shape, lines: linesOf(caption ? `${label}\n${caption}` : label) });
    ids.set(key, id);
    return id;
  };

  for (const { id, label, kind } of graph.nodes) place(id, label, kind);
  const edges = graph.edges.map(({ from, to, label }) => ({
    from: place(from),
    to: place(to),
    lines: label ? linesOf(label) : undefined,
  }));
  return { nodes, edges };
}

/** Control characters and lone surrogates are not allowed in SVG, where most drawings end up. */
function linesOf(label: string): string[] {
  return label
    .split(/\r\n|[\n\r\u2028\u2029]/)
    .map((line) => line.replaceAll('\t', ' ').replace(/[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, '\uFFFD'));
}
