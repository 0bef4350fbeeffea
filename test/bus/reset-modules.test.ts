import { Container } from 'inversify';
import { pino } from 'pino';
import { addAuditFlow, addPulseBus, Conduit, Nexus, Pulse } from 'pulsebus';

class Ping extends Pulse {}

test('the parts that load late still fit after jest has reset its modules', async () => {
  jest.resetModules();
  const lines: string[] = [];
  const container = new Container();
  addPulseBus(container, { logger: pino({ enabled: false }) });
  addAuditFlow(container, { logger: pino({}, { write: (line) => void lines.push(line) }) });
  const nexus = container.get(Nexus);
  await nexus.start();
  await container.get(Conduit).sendAndWait(new Ping());
  await nexus.stop();
  expect(nexus).toBeInstanceOf(Nexus);
  expect(lines).toEqual([expect.stringContaining('"Ping"')]);
});
