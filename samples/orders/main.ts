// A NestJS service that takes orders over HTTP, and loses none of them when it is told to stop.
// Usage: main.ts [--port 3000] [--audit audit.log]
// Then: curl 127.0.0.1:3000/orders --json '{"item":"kettle","quantity":2}'
// The live feed: curl -N 127.0.0.1:3000/orders/feed
import { NestFactory } from '@nestjs/core';
import { closeOnSignal } from 'pulsebus/nestjs';
import { AppModule } from './app.module';
import { Settings } from './settings';

async function main() {
  const settings = new Settings(process.argv.slice(2));
  const app = await NestFactory.create(AppModule.with(settings));
  await app.listen(settings.port, '127.0.0.1').catch(async (error: unknown) => {
    // The poller has started by now, and would keep the process alive.
    await app.close();
    throw error;
  });
  const closed = closeOnSignal(app);
  console.log(`Listening on ${await app.getUrl()}, auditing to ${settings.auditFile}`);
  await closed;
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
