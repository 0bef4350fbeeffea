import { Container } from 'inversify';
import { pino } from 'pino';
import { addFlow, addPulseBus, Conduit, Flow, Nexus, Pulse } from 'pulsebus';
import { sqliteTransport } from 'pulsebus/sqlite';

export class Ping extends Pulse {
  constructor(n) {
    super();
    this.n = n;
  }
}

/** A started bus with one durable flow. `handled()` waits for it, and gives the numbers that it has had. */
export async function startBus(options, handle = () => {}, flowOptions = {}) {
  const seen = [];
  class Subject extends Flow.of(Ping) {
    async handle({ n }, context) {
      await handle(n, context);
      seen.push(n);
    }
  }
  const container = new Container();
  addPulseBus(container, {
    transport: sqliteTransport(options),
    logger: pino({ level: 'silent' }),
  });
  addFlow(container, Subject, { durable: true, name: 'subject', ...flowOptions });
  const nexus = container.get(Nexus);
  await nexus.start();
  return {
    nexus,
    send: (n, options) => container.get(Conduit).send(new Ping(n), options),
    handled: () => nexus.idle().then(() => seen),
  };
}

export async function check(name, work) {
  await work();
  console.log(`  ${name}`);
}
