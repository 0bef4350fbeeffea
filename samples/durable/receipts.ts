import { setTimeout as delay } from 'node:timers/promises';
import { flow, Flow, type FlowContext } from 'pulsebus';
import { OrderPlaced } from './pulses';

@flow({ durable: true, name: 'send-receipt', concurrency: 2, retry: { attempts: 3 } })
export class SendReceipt extends Flow.of(OrderPlaced) {
  async handle(order: OrderPlaced, { signal }: FlowContext) {
    // Stands for a call to a mail service. A pulse can come twice, so pulseId is its idempotency key.
    await delay(100, undefined, { signal });
    const day = order.placedAt.toISOString().slice(0, 10);
    console.log(`Sent the receipt for order ${order.orderNumber} of ${day} (${order.pulseId}).`);
  }
}
