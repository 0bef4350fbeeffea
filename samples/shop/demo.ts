// A shop on NestJS, with customers, a flaky mail service and a dashboard.
// Usage: npm run demo [-- --log]
// It keeps its data in shop.db unless DATABASE_URL is set, and takes a free port unless PORT is.
// Begin to read at orders.ts, then checkout.ts, stock.ts and mailer.ts. shop.module.ts wires them.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { closeOnSignal } from 'pulsebus/nestjs';
import { ShopModule } from './shop.module';
import { Customers, Outages } from './traffic';

async function serve(databaseUrl: string) {
  @Module({
    imports: [ShopModule.with({ databaseUrl, payWithinMs: 10_000 })],
    providers: [Customers, Outages],
  })
  class DemoModule {}

  const logger = process.argv.includes('--log') ? undefined : false;
  const app = await NestFactory.create(DemoModule, { logger, abortOnError: false });
  await app.listen(process.env.PORT ?? 0, '127.0.0.1').catch(async (error: unknown) => {
    // The bus has started by now, and would keep the process alive.
    await app.close();
    throw error;
  });
  const closed = closeOnSignal(app);
  const url = await app.getUrl();
  console.log(`Dashboard: ${url}/bus`);
  console.log(`Order:     curl ${url}/orders --json '{"product":"mug","email":"me@example.com"}'`);
  if (databaseUrl.startsWith('sqlite:'))
    console.log(`Data:      ${databaseUrl}. Kill the shop and start it again: it goes on.`);
  console.log('Ctrl-C stops the shop.');
  await closed;
}

serve(process.env.DATABASE_URL || 'sqlite:shop.db').catch((error: Error) => {
  console.error(`The shop failed: ${error.message}`);
  process.exitCode = 1;
});
