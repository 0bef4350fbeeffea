/** A bus or a pipeline as plain data, for `toMermaid`, `toDot` or a drawing of your own. */
export interface Graph {
  nodes: GraphNode[];
  edges: GraphEdge[];
}

/** A pulse, a flow or a step. */
export interface GraphNode {
  /** Any text, unique in its graph. */
  id: string;
  label: string;
  /** What the node stands for, such as `'pulse'`, `'worker'` or `'batch'`. It picks the shape. */
  kind?: string;
}

/** An arrow between the nodes with these ids. */
export interface GraphEdge {
  from: string;
  to: string;
  label?: string;
}
