// A service of its own, which the shop in main.ts knows nothing of. From its first start it gets every
// order, also those placed while it is down.
import { Container } from 'inversify';
import { addPulseBus, BatchFlow, flow, Host } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { OrderPlaced } from './pulses';

@flow({ durable: true, name: 'pick-orders', subscribe: true, batch: { size: 10, maxWaitMs: 500 } })
class PickOrders extends BatchFlow.of(OrderPlaced) {
  handleBatch(orders: OrderPlaced[]) {
    console.log(`Picking orders ${orders.map(({ orderNumber }) => orderNumber).join(', ')}.`);
  }
}

const connection = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379';
const container = new Container();
addPulseBus(container, {
  flows: [PickOrders],
  transport: bullmqTransport({ connection, prefix: 'shop', redeliverAfterMs: 5000 }),
});

const host = new Host(container);
Promise.all([host.run(), host.start().then(() => console.log('Waiting for orders.'))]).catch(
  (error: Error) => {
    console.error(error.message);
    process.exitCode = 1;
  },
);
