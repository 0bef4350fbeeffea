// An HTTP server whose concurrent requests are logged, in order, to one file.
// Usage: main.ts [--port 3000] [--file requests.log]
import { Container } from 'inversify';
import { addHostedService, addPulseBus, Host } from 'pulsebus';
import { WriteRequestLog } from './request-log';
import { Settings } from './settings';
import { WebServer } from './web-server';

async function main() {
  const container = new Container();
  container.bind(Settings).toConstantValue(new Settings(process.argv.slice(2)));
  addPulseBus(container, { flows: [WriteRequestLog] });
  addHostedService(container, WebServer);
  await new Host(container).run();
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
