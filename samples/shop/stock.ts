import { Inject, Injectable } from '@nestjs/common';
import { OnPulse, type FlowContext } from 'pulsebus';
import { MoreThanOrEqual, type EntityManager } from 'typeorm';
import { Order, Product } from './entities';
import { MailRequested, OrderPlaced, PaymentDue } from './pulses';
import { Settings } from './settings';

/**
 * A transactional flow's writes, its sends and the end of its pulse commit together. So each pulse
 * has its effect exactly once, wherever the process may be killed, with no check for duplicates.
 */
const exactlyOnce = { durable: true, transactional: true, retry: { attempts: 5 } };

@Injectable()
export class Stock {
  constructor(@Inject(Settings) private readonly settings: Settings) {}

  /** The key makes it first come, first served for each product, across all processes. */
  @OnPulse(OrderPlaced, { ...exactlyOnce, name: 'reserve-stock', key: 'product', concurrency: 4 })
  async reserve({ orderId }: OrderPlaced, { transaction, send }: FlowContext) {
    const database = transaction as EntityManager;
    const { product, quantity, email } = await database.findOneByOrFail(Order, { id: orderId });
    const inStock = { name: product, stock: MoreThanOrEqual(quantity) };
    const { affected } = await database.decrement(Product, inStock, 'stock', quantity);
    if (affected === 0) {
      await database.update(Order, orderId, { status: 'sold out' });
      return send(new MailRequested(email, `Sorry, order ${orderId} is sold out`));
    }
    await database.update(Order, orderId, { status: 'reserved' });
    await send(new MailRequested(email, `Please pay for order ${orderId}`));
    await send(new PaymentDue(orderId), { delayMs: this.settings.payWithinMs });
  }

  @OnPulse(PaymentDue, { ...exactlyOnce, name: 'cancel-unpaid', concurrency: 2 })
  async cancelIfUnpaid({ orderId }: PaymentDue, { transaction, send }: FlowContext) {
    const database = transaction as EntityManager;
    const unpaid = { id: orderId, status: 'reserved' } as const;
    const { affected } = await database.update(Order, unpaid, { status: 'cancelled' });
    if (affected === 0) return;
    const { product, quantity, email } = await database.findOneByOrFail(Order, { id: orderId });
    await database.increment(Product, { name: product }, 'stock', quantity);
    await send(new MailRequested(email, `Order ${orderId} was not paid, and is cancelled`));
  }
}
