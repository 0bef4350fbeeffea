// Only the demo uses these: they give the dashboard something to show.
import { randomInt } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { BackgroundService } from 'pulsebus';
import { Database } from './database';
import type { Product } from './entities';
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
  private isStocked = false;
  private readonly toPay: string[] = [];

  constructor(
    @Inject(Database) private readonly database: Database,
    @Inject(Orders) private readonly orders: Orders,
  ) {
    super();
  }

  protected async execute(signal: AbortSignal) {
    let isAway = false;
    for (let customer = 1; !signal.aborted; customer++) {
      try {
        if (!this.isStocked) await this.stock();
        await this.order(customer);
        if (isAway) console.log('The database is back, and the shop goes on.');
        isAway = false;
      } catch (error) {
        if (!isAway) console.log(`The shop takes no orders: ${(error as Error).message}`);
        isAway = true;
      }
      await setTimeout(randomInt(300), undefined, { signal });
    }
  }

  /** It leaves the stock of an earlier run as it is. */
  private async stock() {
    const insert = 'INSERT INTO shop_product (name, stock) VALUES (?, ?) ON CONFLICT DO NOTHING';
    await this.database.transaction(async (transaction) => {
      for (const { name, stock } of PRODUCTS)
        await this.database.query(transaction, insert, name, stock);
    });
    this.isStocked = true;
  }

  private async order(customer: number) {
    const { id } = await this.orders.place({
      product: PRODUCTS[randomInt(PRODUCTS.length)]!.name,
      quantity: randomInt(1, 4),
      email: `customer${customer}@example.${customer % 60 === 10 ? 'invalid' : 'com'}`,
    });
    if (Math.random() < 0.8) this.toPay.push(id);
    // The shop refuses the payment for an order that is sold out.
    if (this.toPay.length > PAYS_AFTER) await this.orders.pay(this.toPay.shift()!).catch(() => {});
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
