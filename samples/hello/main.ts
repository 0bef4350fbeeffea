import { Container, inject, injectable } from 'inversify';
import { addHostedService, addPulseBus, BackgroundService, Conduit, Host } from 'pulsebus';
import { Flow, Pulse, type FlowContext } from 'pulsebus';

class Greeting extends Pulse {
  constructor(readonly text: string) {
    super();
  }
}

class LogGreeting extends Flow.of(Greeting) {
  handle(greeting: Greeting, { logger }: FlowContext) {
    logger.info(greeting.text); // → Hello, world
  }
}

@injectable()
class Greeter extends BackgroundService {
  @inject(Conduit) private readonly conduit!: Conduit;

  protected async execute() {
    await this.conduit.send(new Greeting('Hello, world'));
  }
}

const container = new Container();
addPulseBus(container, { flows: [LogGreeting] });
addHostedService(container, Greeter);

const host = new Host(container);
void host.start().then(() => host.stop()); // stop drains the bus first
