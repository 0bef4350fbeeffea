// Premium jobs pass a backlog of standard ones. Within a tier, jobs keep their order.
import { setTimeout } from 'node:timers/promises';
import { Container, inject, injectable } from 'inversify';
import { addFlow, addPulseBus, Conduit, Flow, Nexus, Pulse, type FlowContext } from 'pulsebus';

const priorities = { standard: 0, premium: 1 };
type Tier = keyof typeof priorities;

class PrintJob extends Pulse {
  constructor(
    readonly tier: Tier,
    readonly number: number,
  ) {
    super();
  }
}

class Printer extends Flow.of(PrintJob) {
  async handle({ tier, number }: PrintJob, { signal }: FlowContext) {
    await setTimeout(50, undefined, { signal });
    console.log(`printed ${tier} job ${number}`);
  }
}

@injectable()
class PrintShop {
  #jobs = 0;

  constructor(@inject(Conduit) private readonly conduit: Conduit) {}

  order(tier: Tier) {
    const job = new PrintJob(tier, ++this.#jobs);
    console.log(`ordered ${tier} job ${job.number}`);
    return this.conduit.send(job, { priority: priorities[tier] });
  }
}

async function main() {
  const container = new Container();
  container.bind(PrintShop).toSelf();
  addPulseBus(container);
  addFlow(container, Printer);
  const nexus = container.get(Nexus);
  await nexus.start();

  const shop = container.get(PrintShop);
  for (let count = 0; count < 5; count++) await shop.order('standard');
  for (let count = 0; count < 2; count++) await shop.order('premium');
  await nexus.stop();
}

void main();
