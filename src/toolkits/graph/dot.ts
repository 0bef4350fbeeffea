import { toDrawing, type Shape } from './drawing';
import type { Graph } from './graph';

const shapes: Record<Shape, string> = {
  box: 'shape=box',
  round: 'shape=ellipse',
  double: 'shape=box, peripheries=2',
  cylinder: 'shape=cylinder',
  diamond: 'shape=diamond',
};

/**
 * Draws a graph in Graphviz's DOT language. Any name stays text.
 *
 * @example
 * await writeFile('bus.dot', toDot(nexus.graph())); // then: dot -Tsvg bus.dot
 */
export function toDot(graph: Graph): string {
  const { nodes, edges } = toDrawing(graph);
  return [
    'digraph {',
    '  rankdir=LR;',
    ...nodes.map(({ id, lines, shape }) => `  ${id} [label=${quote(lines)}, ${shapes[shape]}];`),
    ...edges.map(
      ({ from, to, lines }) => `  ${from} -> ${to}${lines ? ` [label=${quote(lines)}]` : ''};`,
    ),
    '}\n',
  ].join('\n');
}

// Graphviz reads HTML entities even in a plain label.
function quote(lines: string[]): string {
  const escaped = lines.map((line) => line.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;'));
  return `"${escaped.join('\\n')}"`;
}
