// Usage: node audit.mjs FILE KEY HEAD   (the last two may be empty)
//
// Adds a pulse and a dead letter to an audit trail, and prints its verification before and after.
import { existsSync } from 'node:fs';
import { Container } from 'inversify';
import { pino } from 'pino';
import { addAuditFlow, addPulseBus, Conduit, Flow, Nexus, Pulse, verifyAuditTrail } from 'pulsebus';

const [file, key, head] = process.argv.slice(2).map((text) => text || undefined);

class Paid extends Pulse {
  static type = 'paid';
  text = 'é😀\n"\0\ud800';
  at = new Date(0);
  password = 'secret';
}

class Refuse extends Flow.of(Paid) {
  handle() {
    throw new RangeError('No such account: é');
  }
}

async function addLines() {
  const container = new Container();
  addPulseBus(container, { flows: [Refuse], logger: pino({ level: 'silent' }) });
  addAuditFlow(container, {
    file,
    key,
    maxFileBytes: 2048,
    outcomes: true,
    redact: ['password'],
    context: () => ({ user: 'ada' }),
  });
  const nexus = container.get(Nexus);
  await nexus.start();
  await container.get(Conduit).send(new Paid(), { correlationId: 'request-7' });
  await nexus.idle();
  await nexus.stop();
}

const verify = () => verifyAuditTrail(file, { key, head });
const before = existsSync(file) ? await verify() : undefined;
const failure = await addLines().catch(String);
console.log(JSON.stringify({ before, failure, after: await verify() }));
