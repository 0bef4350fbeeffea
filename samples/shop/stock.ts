import { Inject, Injectable } from '@nestjs/common';
import { OnPulse, type FlowContext } from 'pulsebus';
import { Database } from './database';
import type { Order } from './entities';
import { CancelOrder, MailRequested, OrderPlaced, SoldOut, StockReserved } from './pulses';

/**
 * A transactional flow's writes, its sends and the end of its pulse commit together. So each pulse
 * has its effect exactly once, wherever the process may be killed, with no check for duplicates.
 */
const exactlyOnce = { durable: true, transactional: true, retry: { attempts: 5 } };

@Injectable()
export class Stock {
  constructor(@Inject(Database) private readonly database: Database) {}

  /** The key makes it first come, first served for each product, across all processes. */
  @OnPulse(OrderPlaced, { ...exactlyOnce, name: 'reserve-stock', key: 'product', concurrency: 4 })
  async reserve({ orderId }: OrderPlaced, { transaction, send }: FlowContext) {
    const order = await this.move(transaction, orderId, 'placed', 'reserved');
    if (!order) return;
    if (!(await this.addStock(transaction, order.product, -order.quantity))) {
      await this.move(transaction, orderId, 'reserved', 'sold out');
      return send(new SoldOut(orderId));
    }
    await send(new StockReserved(orderId));
  }

  /** The checkout's undo. A payment may still get in first, and then it does nothing. */
  @OnPulse(CancelOrder, { ...exactlyOnce, name: 'cancel-unpaid', concurrency: 2 })
  async cancelIfUnpaid({ orderId }: CancelOrder, { transaction, send }: FlowContext) {
    const order = await this.move(transaction, orderId, 'reserved', 'cancelled');
    if (!order) return;
    await this.addStock(transaction, order.product, order.quantity);
    await send(new MailRequested(order.email, `Order ${orderId} was not paid, and is cancelled`));
  }

  /** Gives the order, if it had the status `from`. */
  private async move(transaction: unknown, id: string, from: Order['status'], to: Order['status']) {
    const update = 'UPDATE shop_order SET status = ? WHERE id = ? AND status = ? RETURNING *';
    return (await this.database.query<Order>(transaction, update, to, id, from))[0];
  }

  /** Gives whether it could: stock never goes below zero. */
  private async addStock(transaction: unknown, name: string, count: number) {
    const update = `UPDATE shop_product SET stock = stock + ? WHERE name = ? AND stock + ? >= 0 RETURNING name`;
    return (await this.database.query(transaction, update, count, name, count)).length > 0;
  }
}
