import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { runInThisContext } from 'node:vm';
import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Nexus } from 'pulsebus';
import { closeGracefully } from 'pulsebus/nestjs';
import { DataSource } from 'typeorm';
import { Order, Product } from '../../samples/shop/entities';
import { MailService } from '../../samples/shop/mail-service';
import { ShopModule } from '../../samples/shop/shop.module';
import { clientOf, eventually } from '../features/dashboard/support';
import { range } from '../support/async';
import { root, runScript, tempFolder } from '../support/process';

const load = runInThisContext('process').getBuiltinModule('module').createRequire(__filename);

let postgres: any;
beforeAll(async () => {
  postgres = await load('../../scripts/postgres.mjs').startPostgres({ fsync: 'off' });
});
afterAll(() => postgres.stop());

const apps = new Set<INestApplication>();
const close = (app: INestApplication) => apps.delete(app) && closeGracefully(app);
afterEach(() => Promise.all([...apps].map(async (app) => close(app))));

async function openShop({ payWithinMs = 3_600_000, databaseUrl = '' } = {}) {
  databaseUrl ||= await postgres.createDatabase();
  const module = ShopModule.with({ databaseUrl, payWithinMs });
  const app = await NestFactory.create(module, { logger: false, abortOnError: false });
  apps.add(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const { manager } = app.get(DataSource);
  await manager
    .createQueryBuilder()
    .insert()
    .into(Product)
    .values({ name: 'mug', stock: 5 })
    .orIgnore()
    .execute();
  const mail = app.get(MailService);
  const post = (path: string, body = {}) =>
    fetch(`${url}/orders${path}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  return {
    app,
    databaseUrl,
    manager,
    mail,
    post,
    nexus: app.get(Nexus),
    order: async (quantity = 1, email = 'a@example.com') => {
      const response = await post('', { product: 'mug', quantity, email });
      return ((await response.json()) as Order).id;
    },
    statusOf: async (id: string) =>
      ((await (await fetch(`${url}/orders/${id}`)).json()) as Order).status,
    stock: async () => (await manager.findOneByOrFail(Product, { name: 'mug' })).stock,
    subjects: () => [...mail.delivered.values()].map(({ subject }) => subject).sort(),
  };
}

test('reserves stock once for each order, first come, first served', async () => {
  const { nexus, order, statusOf, stock, post, subjects } = await openShop();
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
  const { nexus, post, manager } = await openShop();
  const good = { product: 'mug', email: 'a@example.com' };
  const statusFor = async (change: object) => (await post('', { ...good, ...change })).status;
  const bad = [{ product: 'yacht' }, { product: '\0' }, { email: 7 }, { quantity: -1 }];
  expect(await Promise.all(bad.map(statusFor))).toEqual([404, 400, 400, 400]);
  await manager.query('ALTER TABLE shop_order ADD UNIQUE (email) INITIALLY DEFERRED');
  expect([await statusFor({}), await statusFor({})]).toEqual([201, 500]);
  await nexus.idle();
  expect(nexus.stats().flows['reserve-stock']).toMatchObject({ handled: 1, deadLettered: 0 });
});

test('cancels the order that is not paid in time, and gives its stock back', async () => {
  const { nexus, order, post, statusOf, stock, subjects } = await openShop({ payWithinMs: 200 });
  nexus.pause('cancel-unpaid');
  const [paid, unpaid] = [await order(1), await order(2)];
  await eventually(async () => expect(await stock()).toBe(2));
  await post(`/${paid}/payment`);
  nexus.resume('cancel-unpaid');
  await eventually(() => expect(nexus.stats().flows['cancel-unpaid']!.handled).toBe(2));
  await nexus.idle();
  expect([await statusOf(paid), await statusOf(unpaid), await stock()]).toEqual([
    'paid',
    'cancelled',
    4,
  ]);
  expect(subjects()).toContain(`Order ${unpaid} was not paid, and is cancelled`);
});

test('loses no mail while the mail service is down, even across a restart', async () => {
  const first = await openShop();
  first.mail.isDown = true;
  const ids = await Promise.all(range(40).map(() => first.order()));
  await first.order(1, 'nobody@example.invalid');
  await eventually(() => expect(first.nexus.health().flows['send-mail']!.circuit).toBe('open'));
  await close(first.app);

  const { nexus, subjects } = await openShop({ databaseUrl: first.databaseUrl });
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

/** A `PATH` with only what the demo calls by name. */
function pathWithoutPostgres() {
  const folder = tempFolder();
  symlinkSync(process.execPath, join(folder, 'node'));
  symlinkSync('/usr/bin/id', join(folder, 'id'));
  return folder;
}

test.each([
  ['an installed PostgreSQL', () => process.env.PATH, false],
  ['nothing installed', pathWithoutPostgres, true],
])(
  'with %s the demo shows traffic, and Ctrl-C leaves nothing',
  async (_, path, isEmbedded) => {
    const folder = tempFolder();
    // Under root, the server runs as another user.
    chmodSync(folder, 0o755);
    const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    const env = { ...process.env, PATH: path(), TMPDIR: folder, DATABASE_URL: '', PORT: '0' };
    const demo = spawn('/bin/sh', ['-c', `exec ${scripts.demo}`], {
      cwd: root,
      env,
      detached: true,
    });
    const ended = once(demo, 'close');
    let output = '';
    for (const stream of [demo.stdout, demo.stderr]) stream.on('data', (text) => (output += text));
    const servers = () =>
      readdirSync(folder).filter((name) => name.startsWith('pulsebus-postgres'));
    let serverPid: number;
    try {
      await eventually(() => expect(output).toContain('Ctrl-C'));
      serverPid = parseInt(
        readFileSync(join(folder, servers()[0]!, 'data/postmaster.pid'), 'utf8'),
      );
      const command = readFileSync(join(folder, servers()[0]!, 'data/postmaster.opts'), 'utf8');
      expect(command.includes('/native/bin/')).toBe(isEmbedded);
      const { flow } = clientOf(/http:\/\/127\.0\.0\.1:\d+\/bus/.exec(output)![0]);
      await eventually(async () => expect((await flow('send-mail')).handled).toBeGreaterThan(2));
    } finally {
      // To the whole process group, as a terminal does.
      process.kill(-demo.pid!, 'SIGINT');
    }
    expect(await ended).toEqual([0, null]);
    expect(output).toMatch(/Ctrl-C stops the shop\.\n(The mail service .*\n)*$/);
    expect(servers()).toEqual([]);
    expect(() => process.kill(serverPid, 0)).toThrow('ESRCH');
  },
  120_000,
);

test('the demo uses DATABASE_URL, and says what is wrong with it', async () => {
  const env = { DATABASE_URL: `${postgres.url}_missing` };
  expect(await runScript('samples/shop/demo.ts', [], { env })).toMatchObject({
    code: 1,
    stdout: '',
    stderr: 'The shop failed: database "postgres_missing" does not exist\n',
  });
});
