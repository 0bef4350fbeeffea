// The shop, run as a sender and as any number of consumers. The warehouse is a second service, which
// gets the orders that the shop publishes. With Redis running, in four terminals:
//   npx tsx samples/durable/warehouse.ts
//   npx tsx samples/durable/main.ts consume
//   npx tsx samples/durable/main.ts consume
//   npx tsx samples/durable/main.ts send 100
// Stop or kill a consumer midway, and the other finishes its work. REDIS_URL says where Redis is.
import { Container } from 'inversify';
import { addPulseBus, Conduit, Host } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { OrderPlaced } from './pulses';
import { SendReceipt } from './receipts';

function build(consume: boolean): Container {
  const connection = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379';
  const container = new Container();
  addPulseBus(container, {
    flows: [SendReceipt],
    publishes: [OrderPlaced],
    transport: bullmqTransport({ connection, prefix: 'shop', consume, redeliverAfterMs: 5000 }),
  });
  return container;
}

async function consume(): Promise<void> {
  const host = new Host(build(true));
  await Promise.all([host.run(), host.start().then(() => console.log('Waiting for orders.'))]);
}

async function send(count: number): Promise<void> {
  const container = build(false);
  const conduit = container.get(Conduit);
  const host = new Host(container);
  await host.start();
  try {
    for (let number = 1; number <= count; number++)
      await conduit.send(new OrderPlaced(number, new Date()));
    console.log(`Redis has ${count} orders.`);
  } finally {
    await host.stop();
  }
}

async function main([role, count = '100']: string[]): Promise<void> {
  if (role === 'consume') return consume();
  if (role === 'send' && /^\d+$/.test(count)) return send(Number(count));
  throw new Error('Usage: main.ts consume | main.ts send [count]');
}

main(process.argv.slice(2)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
