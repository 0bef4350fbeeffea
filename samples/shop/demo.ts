// A shop on NestJS, TypeORM and PostgreSQL, with customers, a flaky mail service and a dashboard.
// Usage: npm run demo [-- --log]
// It starts a PostgreSQL of its own unless DATABASE_URL is set, and takes a free port unless PORT is.
// Begin to read at orders.ts, then stock.ts and mailer.ts. shop.module.ts wires them.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { closeOnSignal } from 'pulsebus/nestjs';
import { ShopModule } from './shop.module';
import { Customers, Outages } from './traffic';

// A signal's default skips the handlers of 'exit', one of which ends the database server.
let isServing = false;
process.on('SIGHUP', () => process.exit(1));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => isServing || process.exit(1));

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
  isServing = true;
  const url = await app.getUrl();
  console.log(`Dashboard: ${url}/bus`);
  console.log(`Order:     curl ${url}/orders --json '{"product":"mug","email":"me@example.com"}'`);
  console.log('Ctrl-C stops the shop.');
  await closed;
}

async function main() {
  if (process.env.DATABASE_URL) return serve(process.env.DATABASE_URL);
  console.log('Starting a PostgreSQL of its own…');
  const { startPostgres } = await import('../../scripts/postgres.mjs');
  // Detached, or Ctrl-C would reach it too, and end it before the shop has drained.
  const postgres = await startPostgres({}, { detached: true, orEmbedded: true });
  await serve(postgres.url).finally(() => postgres.stop());
}

main().catch((error: Error) => {
  console.error(`The shop failed: ${error.message}`);
  process.exitCode = 1;
});
