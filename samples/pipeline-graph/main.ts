// Prints a forked and broadcast pipeline as DOT or Mermaid.
// Usage: npx tsx samples/pipeline-graph/main.ts dot | dot -Tsvg > orders.svg
import { toDot, toMermaid } from 'pulsebus';
import { pipeline } from 'pulsebus/pipeline';

interface Order {
  total: number;
}

const orders = pipeline<Order>();
const isLarge = (order: Order) => order.total > 1000;

const graph = pipeline<string>('orders')
  .map((line) => JSON.parse(line) as Order, { name: 'parse "order" lines' })
  .fork({ name: 'by size' })
  .when(
    isLarge,
    orders.filter(({ total }) => total < 1e6, { name: 'review [manual]\n(total < 1e6)' }),
  )
  .otherwise()
  .broadcast(
    pipeline<Order>('archive').batch({ size: 100 }).forEach(console.log, { name: 'save {batch}' }),
    pipeline<Order>('notify').forEach(console.log, { name: 'mail & text' }),
  )
  .graph();

const format = process.argv[2];
if (format === 'dot' || format === 'mermaid') {
  process.stdout.write(format === 'dot' ? toDot(graph) : toMermaid(graph));
} else {
  console.error('Usage: pipeline-graph dot|mermaid');
  process.exitCode = 2;
}
