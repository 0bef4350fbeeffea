import { AsyncLocalStorage } from 'node:async_hooks';
import { Conduit } from '../bus/contracts/conduit';
import { Logger } from '../bus/contracts/tokens';
import { PulseBusError } from '../core/errors';
import type { PoolPort } from '../workers/pool-port';
import { exportsOf, loadModule, loadPackageOf } from '../workers/load-module';
import { causedError } from '../workers/thrown';
import type { Container } from './container';
import type { WorkerFlowSpec } from './protocol';
import { ForwardingConduit } from './forwarding-conduit';
import { forwardingLogger } from './forwarding-logger';
import { PulseClasses } from './pulse-classes';

/** What all the flows of one thread share. */
export class ThreadServices {
  /** The ticket of the task that is running. */
  readonly ticket = new AsyncLocalStorage<number>();
  readonly classes = new PulseClasses();
  readonly logger: Logger;
  readonly #pool: PoolPort;
  #container: Promise<Container> | undefined;

  constructor(pool: PoolPort, spec: WorkerFlowSpec) {
    this.#pool = pool;
    this.logger = forwardingLogger(pool, spec, () => this.ticket.getStore());
  }

  /** A Conduit whose sends belong to the task that `ticket` names. */
  conduit(ticket: () => number | undefined): Conduit {
    return new ForwardingConduit(this.#pool, this.classes, ticket);
  }

  /** The thread's one container. After a failure, the next call tries again. */
  container(spec: WorkerFlowSpec): Promise<Container> {
    return (this.#container ??= this.#createContainer(spec).catch((error) => {
      this.#container = undefined;
      throw error;
    }));
  }

  async #createContainer({ name, path, setupPath }: WorkerFlowSpec): Promise<Container> {
    const inversify = await loadPackageOf(path, 'inversify');
    if (inversify === undefined) {
      throw new PulseBusError(
        'MISSING_PEER',
        `The worker flow ${name} needs inversify, which builds it in each thread. Run: npm install inversify`,
      );
    }
    const container = new (exportsOf(inversify).get('Container') as new () => Container)();
    container.bind(Conduit).toConstantValue(this.conduit(() => this.ticket.getStore()));
    container.bind(Logger).toConstantValue(this.logger);
    if (setupPath !== undefined) await this.#setUp(container, setupPath, name);
    return container;
  }

  async #setUp(container: Container, path: string, flowName: string): Promise<void> {
    const module = await loadModule(path);
    const setup = exportsOf(module).get('setup');
    if (typeof setup !== 'function') {
      const message = `${path}, given as workers.setup, must export a function setup(container).`;
      throw new PulseBusError('WORKER_LOAD_FAILED', message);
    }
    this.classes.addExportsOf(module);
    try {
      await (setup as (container: Container) => unknown)(container);
    } catch (error) {
      const problem = `The worker flow ${flowName} cannot be built, as setup in ${path} failed`;
      throw causedError('FLOW_BUILD_FAILED', problem, error);
    }
  }
}
