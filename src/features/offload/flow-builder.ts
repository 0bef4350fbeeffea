import type { Logger } from 'pino';
import type { Conduit } from '../../bus/contracts/conduit';
import type { Flow, FlowClass } from '../../pulse/flow';

/** Builds flows on a thread, with their dependencies. */
export interface FlowBuilder {
  /** Says what a flow can depend on, for the error about one that cannot be built. */
  readonly advice: string;
  /** Gives a function that builds one instance at each call. */
  factoryOf(type: FlowClass): () => Promise<Flow>;
  /** Rejects unless the flow's dependencies can be found. Builds no instance of it. */
  check(type: FlowClass): Promise<void>;
}

/** What the bus provides in every thread. */
export interface ThreadProviders {
  readonly conduit: Conduit;
  readonly logger: Logger;
}

/** A `setup` export that brings a builder of its own, in place of Inversify. */
export class BuilderSetup {
  constructor(readonly open: (providers: ThreadProviders) => Promise<FlowBuilder>) {}
}
