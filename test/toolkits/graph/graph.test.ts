import { toDot, toMermaid, type Graph } from 'pulsebus';
import { pipeline } from 'pulsebus/pipeline';

const bus: Graph = {
  nodes: [
    { id: 'pulse "Order"', label: 'Order', kind: 'pulse' },
    { id: '__proto__', label: 'send-receipt', kind: 'durable' },
    { id: 'end', label: 'Resize', kind: 'worker' },
    { id: 'a -> b', label: 'Audit', kind: 'constructor' },
  ],
  edges: [
    { from: 'pulse "Order"', to: '__proto__' },
    { from: 'end', to: 'pulse "Order"', label: 'sends' },
    { from: 'a -> b', to: 'unlisted' },
  ],
};

const named = (label: string): Graph => ({ nodes: [{ id: 'a', label }], edges: [] });

test('toDot gives each kind its shape, and no id reaches the output', () => {
  expect(toDot(bus)).toBe(String.raw`digraph {
  rankdir=LR;
  n0 [label="Order", shape=ellipse];
  n1 [label="send-receipt\n(durable)", shape=cylinder];
  n2 [label="Resize\n(worker)", shape=box, peripheries=2];
  n3 [label="Audit", shape=box];
  n4 [label="unlisted", shape=box];
  n0 -> n1;
  n2 -> n0 [label="sends"];
  n3 -> n4;
}
`);
});

test('toMermaid gives each kind its shape, and no id reaches the output', () => {
  expect(toMermaid(bus)).toBe(`flowchart LR
  n0(["Order"])
  n1[("send-receipt<br>(durable)")]
  n2[["Resize<br>(worker)"]]
  n3["Audit"]
  n4["unlisted"]
  n0 --> n1
  n2 -->|"sends"| n0
  n3 --> n4
`);
});

test.each([
  ['say "hi"', String.raw`say \"hi\"`, 'say #34;hi#34;'],
  ['a[0]|{b}', 'a[0]|{b}', 'a#91;0#93;#124;#123;b#125;'],
  ['one\r\ntwo\nthree', String.raw`one\ntwo\nthree`, 'one<br>two<br>three'],
  ['C:\\Name\\', 'C:\\\\Name\\\\', 'C#58;#92;Name#92;'],
  ['<b>&lt;', '<b>&amp;lt;', '#60;b#62;#38;lt#59;'],
  ['_a_ snake_case', '_a_ snake_case', '#95;a#95; snake_case'],
  ['1. first', '1. first', '1#46; first'],
  ['direction TB', 'direction TB', 'direction#32;TB'],
  ['nul\0 né 日本 🙂', 'nul\uFFFD né 日本 🙂', 'nul\uFFFD né 日本 🙂'],
  ['', '', ' '],
])('the name %j stays text', (label, dot, mermaid) => {
  expect(toDot(named(label))).toContain(`n0 [label="${dot}", shape=box];`);
  expect(toMermaid(named(label))).toBe(`flowchart LR\n  n0["${mermaid}"]\n`);
});

test('the label of an edge stays text', () => {
  const graph = { ...named('a'), edges: [{ from: 'a', to: 'a', label: '"|\n' }] };
  expect(toDot(graph)).toContain(String.raw`n0 -> n0 [label="\"|\n"];`);
  expect(toMermaid(graph)).toContain('n0 -->|"#34;#124;<br>"| n0');
});

test.each([toDot, toMermaid])('%p says what to pass in place of a pipeline', (draw) => {
  expect(() => draw(pipeline() as never)).toThrow(/nodes, edges.*graph\(\)/);
});
