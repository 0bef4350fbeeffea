import { toDrawing, type Shape } from './drawing';
import type { Graph } from './graph';

const brackets: Record<Shape, [open: string, close: string]> = {
  box: ['[', ']'],
  round: ['([', '])'],
  double: ['[[', ']]'],
  cylinder: ['[(', ')]'],
  diamond: ['{', '}'],
};

// Even inside quotes, Mermaid reads HTML, Markdown, icons, maths and some of its own keywords.
const SYNTAX = new RegExp(
  [
    /["#$%&*:;<>[\\\]`{|}~]/,
    /(?<![a-z\d])[-+=_]|_(?![a-z\d])/, // a list, a rule or emphasis
    /(?<=^\s*\d+)[.)]/, // a numbered list
    /^\s|(?<=direction)\s/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gi',
);

/**
 * Draws a graph as a Mermaid flowchart. Any name stays text.
 *
 * @example
 * await writeFile('bus.mmd', toMermaid(nexus.graph()));
 */
export function toMermaid(graph: Graph): string {
  const { nodes, edges } = toDrawing(graph);
  return [
    'flowchart LR',
    ...nodes.map(({ id, lines, shape }) => `  ${id}${brackets[shape].join(quote(lines))}`),
    ...edges.map(({ from, to, lines }) => `  ${from} -->${lines ? `|${quote(lines)}|` : ''} ${to}`),
    '',
  ].join('\n');
}

function quote(lines: string[]): string {
  const escaped = lines.map((line) => line.replace(SYNTAX, (sign) => `#${sign.charCodeAt(0)};`));
  // An empty label is a syntax error.
  return `"${escaped.join('<br>') || ' '}"`;
}
