import { AsyncLocalStorage } from 'node:async_hooks';
import type { Conduit } from '../../bus/contracts/conduit';
import type { Logger } from '../../bus/contracts/tokens';
import { noteOnCopies } from '../../core/loading/copies';
import { hasCode, PulseBusError } from '../../core/errors';
import type { PoolPort } from '../../toolkits/workers/pool-port';
import { causedError } from '../../toolkits/workers/errors';
import { BuilderSetup, type FlowBuilder } from './flow-builder';
import { InversifyBuilder } from './inversify-builder';
import { loadSetup } from './load-flow';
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
  #builder: Promise<FlowBuilder> | undefined;

  constructor(
    readonly pool: PoolPort,
    spec: WorkerFlowSpec,
  ) {
    this.logger = forwardingLogger(pool, spec, () => this.ticket.getStore());
  }

  /** A Conduit whose sends belong to the task that `ticket` names. */
  conduit(ticket: () => number | undefined): Conduit {
    return new ForwardingConduit(this, ticket);
  }

  /** The thread's one builder. After a failure, the next call tries again. */
  builder(spec: WorkerFlowSpec): Promise<FlowBuilder> {
    return (this.#builder ??= this.#openBuilder(spec).catch((error) => {
      this.#builder = undefined;
      throw error;
    }));
  }

  async #openBuilder(spec: WorkerFlowSpec): Promise<FlowBuilder> {
    const providers = { conduit: this.conduit(() => this.ticket.getStore()), logger: this.logger };
    const loaded = await loadSetup(spec, this.classes);
    if (loaded === undefined) return InversifyBuilder.open(spec, providers);
    const { setup, path } = loaded;
    if (typeof setup !== 'function' && !(setup instanceof BuilderSetup)) {
      const message = `${path}, given as workers.setup, must export a function setup(container), or setup = setupFromModule(…).${noteOnCopies()}`;
      throw new PulseBusError('WORKER_LOAD_FAILED', message);
    }
    try {
      if (setup instanceof BuilderSetup) return await setup.open(providers);
      const builder = await InversifyBuilder.open(spec, providers);
      await (setup as (container: unknown) => unknown)(builder.container);
      return builder;
    } catch (error) {
      if (hasCode(error, 'MISSING_PEER')) throw error;
      const problem = `The worker flow ${spec.name} cannot be built, as setup in ${path} failed`;
      throw causedError('FLOW_BUILD_FAILED', problem, error);
    }
  }
}
