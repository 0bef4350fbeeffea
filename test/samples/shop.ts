import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Nexus } from 'pulsebus';
import { closeGracefully } from 'pulsebus/nestjs';
import { Database } from '../../samples/shop/database';
import type { Order } from '../../samples/shop/entities';
import { MailService } from '../../samples/shop/mail-service';
import { ShopModule } from '../../samples/shop/shop.module';
import { clientOf, eventually } from '../features/dashboard/support';
import { range } from '../support/async';
import { startScript } from '../support/process';

const apps = new Set<INestApplication>();
const close = (app: INestApplication) => apps.delete(app) && closeGracefully(app);
afterEach(() => Promise.all([...apps].map(async (app) => close(app))));

async function openShop(databaseUrl: string, payWithinMs = 3_600_000) {
  const module = ShopModule.with({ databaseUrl, payWithinMs });
  const app = await NestFactory.create(module, { logger: false, abortOnError: false });
  apps.add(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const database = app.get(Database);
  const query = (sql: string) =>
    database.transaction((transaction) => database.query<any>(transaction, sql));
  await query(`INSERT INTO shop_product VALUES ('mug', 5) ON CONFLICT DO NOTHING`);
  const mail = app.get(MailService);
  const post = (path: string, body = {}) =>
    fetch(`${url}/orders${path}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  return {
    app,
    query,
    mail,
    post,
    nexus: app.get(Nexus),
    order: async (quantity = 1, email = 'a@example.com') => {
      const response = await post('', { product: 'mug', quantity, email });
      return ((await response.json()) as Order).id;
    },
    statusOf: async (id: string) =>
      ((await (await fetch(`${url}/orders/${id}`)).json()) as Order).status,
    stock: async () => (await query('SELECT stock FROM shop_product'))[0].stock,
    subjects: () => [...mail.delivered.values()].map(({ subject }) => subject).sort(),
  };
}

/** `newDatabase` gives the URL of an empty database. */
export function behavesAsShop(newDatabase: () => string | Promise<string>) {
  test('reserves stock once for each order, first come, first served', async () => {
    const { nexus, order, statusOf, stock, post, subjects } = await openShop(await newDatabase());
    nexus.pause('reserve-stock');
    const ids = [await order(3), await order(3), await order(1), await order(1), await order(1)];
    nexus.resume('reserve-stock');
    await nexus.idle();
    const statuses = await Promise.all(ids.map(statusOf));
    expect(statuses).toEqual(['reserved', 'sold out', 'reserved', 'reserved', 'sold out']);
    expect(await stock()).toBe(0);

    const payments = [];
    for (const id of [ids[0], ids[0], ids[1]]) payments.push((await post(`/${id}/payment`)).status);
    expect(payments).toEqual([204, 409, 409]);
    await nexus.idle();
    expect(
      subjects()
        .map((subject) => subject.split(' ')[0])
        .join(' '),
    ).toBe('Please Please Please Sorry, Sorry, Your');
  });

  test('announces no order that was refused, or whose commit failed', async () => {
    const { nexus, post, query } = await openShop(await newDatabase());
    const good = { product: 'mug', email: 'a@example.com' };
    const statusFor = async (change: object) => (await post('', { ...good, ...change })).status;
    const bad = [{ product: 'yacht' }, { product: '\0' }, { email: 7 }, { quantity: -1 }];
    expect(await Promise.all(bad.map(statusFor))).toEqual([404, 400, 400, 400]);
    await query(`CREATE TABLE customer (email text PRIMARY KEY)`);
    await query(`INSERT INTO customer VALUES ('a@example.com')`);
    // A deferred constraint fails only at the commit, after the send.
    await query('DROP TABLE shop_order');
    await query(`CREATE TABLE shop_order (id text, product text, quantity integer,
    email text REFERENCES customer DEFERRABLE INITIALLY DEFERRED, status text)`);
    expect(await statusFor({})).toBe(201);
    expect(await statusFor({ email: 'stranger@example.com' })).toBe(500);
    await nexus.idle();
    expect(nexus.stats().flows['reserve-stock']).toMatchObject({ handled: 1, deadLettered: 0 });
  });

  test('cancels the order that is not paid in time, and gives its stock back', async () => {
    const { nexus, order, post, statusOf, stock, subjects } = await openShop(
      await newDatabase(),
      200,
    );
    nexus.pause('cancel-unpaid');
    const [paid, unpaid] = [await order(1), await order(2)];
    await eventually(async () => expect(await stock()).toBe(2));
    await post(`/${paid}/payment`);
    nexus.resume('cancel-unpaid');
    await eventually(async () => expect(await nexus.sagas.count({ status: 'ended' })).toBe(2));
    await nexus.idle();
    expect(await statusOf(paid)).toBe('paid');
    expect(await statusOf(unpaid)).toBe('cancelled');
    expect(await stock()).toBe(4);
    expect(subjects()).toContain(`Order ${unpaid} was not paid, and is cancelled`);
  });

  test('loses no mail while the mail service is down, even across a restart', async () => {
    const url = await newDatabase();
    const first = await openShop(url);
    first.mail.isDown = true;
    const ids = await Promise.all(range(40).map(() => first.order()));
    await first.order(1, 'nobody@example.invalid');
    await eventually(() => expect(first.nexus.health().flows['send-mail']!.circuit).toBe('open'));
    await close(first.app);

    const { nexus, subjects } = await openShop(url);
    await nexus.idle();
    expect(
      subjects()
        .map((subject) => /[\da-f-]{36}/.exec(subject)![0])
        .sort(),
    ).toEqual(ids.sort());
    expect(await nexus.deadLetters.list()).toMatchObject([
      { pulse: { to: 'nobody@example.invalid' } },
    ]);
  });
}

/** The demo in a process of its own, once its traffic has begun. */
export async function startDemo(databaseUrl: string) {
  const demo = startScript('samples/shop/demo.ts', [], {
    env: { DATABASE_URL: databaseUrl, PORT: '0' },
  });
  const [url] = await demo.printed(/http:\/\/127\.0\.0\.1:\d+\/bus/);
  const mailed = async (): Promise<number> => (await clientOf(url).flow('send-mail')).handled;
  const mailsMore = async () => {
    const before = await mailed();
    await eventually(async () => expect(await mailed()).toBeGreaterThan(before + 2));
  };
  await mailsMore();
  return { ...demo, mailsMore };
}
