import { Container, injectable } from 'inversify';
import { addHostedService, addPulseBus, Conduit, Flow, Host, HostedService } from 'pulsebus';
import { Logger, Query } from 'pulsebus';

class Ask extends Query<object> {}

@injectable()
class Answer extends Flow.of(Ask) {
  handle() {
    return this;
  }
}

@injectable()
class Service extends HostedService {
  started = false;
  start() {
    this.started = true;
  }
  stop() {}
}

test('with autobind, flows and services are singletons, and the logger is a real one', async () => {
  const container = new Container({ autobind: true });
  addPulseBus(container, { flows: [Answer] });
  addHostedService(container, Service);
  const host = new Host(container);
  await host.start();
  expect(await container.get(Conduit).ask(new Ask())).toBe(container.get(Answer));
  expect(container.get(Service).started).toBe(true);
  expect(container.get(Logger).level).toBe('info');
  await host.stop();
});

test.each([
  ['the container', () => new Container({ autobind: true })],
  ['its parent', () => new Container({ parent: new Container({ autobind: true }) })],
])('a host with no service starts where %s has autobind', async (_, make) => {
  const container = make();
  addPulseBus(container, { flows: [Answer] });
  const host = new Host(container);
  await host.start();
  expect(await container.get(Conduit).ask(new Ask())).toBeInstanceOf(Answer);
  expect(container.get(Logger).level).toBe('info');
  await host.stop();
});
