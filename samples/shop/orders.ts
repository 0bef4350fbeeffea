import { randomUUID } from 'node:crypto';
import { ConflictException, Inject, Injectable, NotFoundException } from '@nestjs/common';
import { Conduit } from 'pulsebus';
import { Database } from './database';
import type { Order } from './entities';
import { MailRequested, OrderPaid, OrderPlaced } from './pulses';

@Injectable()
export class Orders {
  constructor(
    @Inject(Database) private readonly database: Database,
    @Inject(Conduit) private readonly conduit: Conduit,
  ) {}

  /** The order and its pulse commit together: there is never one without the other. */
  place({ product, quantity, email }: Pick<Order, 'product' | 'quantity' | 'email'>) {
    return this.database.transaction(async (transaction) => {
      const insert = `INSERT INTO shop_order (id, product, quantity, email, status)
        SELECT ?, name, ?, ?, 'placed' FROM shop_product WHERE name = ? RETURNING *`;
      const values = [randomUUID(), quantity, email, product];
      const [order] = await this.database.query<Order>(transaction, insert, ...values);
      if (!order) throw new NotFoundException('The shop has no such product.');
      // With the order's id as their correlation id, the dashboard shows its pulses as one chain.
      const options = { transaction, correlationId: order.id };
      await this.conduit.send(new OrderPlaced(order.id, product, email), options);
      return order;
    });
  }

  async pay(id: string): Promise<void> {
    const isPaid = await this.database.transaction(async (transaction) => {
      // The test of the status keeps a payment and a cancellation of one order apart.
      const update = `UPDATE shop_order SET status = 'paid' WHERE id = ? AND status = 'reserved' RETURNING *`;
      const [order] = await this.database.query<Order>(transaction, update, id);
      if (!order) return false;
      const receipt = new MailRequested(order.email, `Your receipt for order ${id}`);
      const options = { transaction, correlationId: id };
      await this.conduit.send(receipt, options);
      await this.conduit.send(new OrderPaid(id), options);
      return true;
    });
    if (!isPaid) throw new ConflictException(`The order is ${(await this.find(id)).status}.`);
  }

  async find(id: string): Promise<Order> {
    const [order] = await this.database.transaction((transaction) =>
      this.database.query<Order>(transaction, 'SELECT * FROM shop_order WHERE id = ?', id),
    );
    if (!order) throw new NotFoundException('There is no such order.');
    return order;
  }
}
