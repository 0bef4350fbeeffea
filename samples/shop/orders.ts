import { ConflictException, Inject, Injectable, NotFoundException } from '@nestjs/common';
import { Conduit } from 'pulsebus';
import { DataSource } from 'typeorm';
import { Order, Product } from './entities';
import { MailRequested, OrderPlaced } from './pulses';

@Injectable()
export class Orders {
  constructor(
    @Inject(DataSource) private readonly database: DataSource,
    @Inject(Conduit) private readonly conduit: Conduit,
  ) {}

  /** The order and its pulse commit together: there is never one without the other. */
  place(details: Pick<Order, 'product' | 'quantity' | 'email'>): Promise<Order> {
    return this.database.transaction(async (transaction) => {
      if (!(await transaction.existsBy(Product, { name: details.product })))
        throw new NotFoundException('The shop has no such product.');
      const order = await transaction.save(Order, { ...details, status: 'placed' as const });
      // With the order's id as their correlation id, the dashboard shows its pulses as one chain.
      const options = { transaction, correlationId: order.id };
      await this.conduit.send(new OrderPlaced(order.id, order.product), options);
      return order;
    });
  }

  pay(id: string): Promise<void> {
    return this.database.transaction(async (transaction) => {
      // The lock keeps a payment and a cancellation of one order apart.
      const lock = { mode: 'pessimistic_write' } as const;
      const order = await transaction.findOne(Order, { where: { id }, lock });
      if (!order) throw new NotFoundException('There is no such order.');
      if (order.status !== 'reserved') throw new ConflictException(`The order is ${order.status}.`);
      await transaction.update(Order, id, { status: 'paid' });
      const receipt = new MailRequested(order.email, `Your receipt for order ${id}`);
      await this.conduit.send(receipt, { transaction, correlationId: id });
    });
  }

  find(id: string): Promise<Order | null> {
    return this.database.manager.findOneBy(Order, { id });
  }
}
