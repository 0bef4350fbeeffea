// Only the demo uses these: they give the dashboard something to show.
import { randomInt } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { BackgroundService } from 'pulsebus';
import { DataSource } from 'typeorm';
import { Product } from './entities';
import { MailService } from './mail-service';
import { Orders } from './orders';

const PRODUCTS: Product[] = [
  { name: 'kettle', stock: 1_000_000 },
  { name: 'teapot', stock: 1_000_000 },
  { name: 'mug', stock: 1_000_000 },
  { name: 'samovar', stock: 20 },
];
/** A customer pays after this many later orders, which is a few seconds. */
const PAYS_AFTER = 20;

/** Places about six orders a second, and pays for most. Now and then an address is wrong. */
@Injectable()
export class Customers extends BackgroundService {
  constructor(
    @Inject(DataSource) private readonly database: DataSource,
    @Inject(Orders) private readonly orders: Orders,
  ) {
    super();
  }

  protected async execute(signal: AbortSignal) {
    await this.database.manager.upsert(Product, PRODUCTS, ['name']);
    const toPay: string[] = [];
    for (let customer = 1; !signal.aborted; customer++) {
      const { id } = await this.orders.place({
        product: PRODUCTS[randomInt(PRODUCTS.length)]!.name,
        quantity: randomInt(1, 4),
        email: `customer${customer}@example.${customer % 60 === 10 ? 'invalid' : 'com'}`,
      });
      if (Math.random() < 0.8) toPay.push(id);
      // The shop refuses the payment for an order that is sold out.
      if (toPay.length > PAYS_AFTER) await this.orders.pay(toPay.shift()!).catch(() => {});
      await setTimeout(randomInt(300), undefined, { signal });
    }
  }
}

/** Takes the mail service down for 15 seconds of each minute. */
@Injectable()
export class Outages extends BackgroundService {
  constructor(@Inject(MailService) private readonly mail: MailService) {
    super();
  }

  protected async execute(signal: AbortSignal) {
    while (!signal.aborted) {
      await setTimeout(45_000, undefined, { signal });
      this.mail.isDown = true;
      console.log('The mail service is down: watch the backlog of send-mail grow.');
      await setTimeout(15_000, undefined, { signal });
      this.mail.isDown = false;
      console.log('The mail service is back, and gets the mail that waited.');
    }
  }
}
