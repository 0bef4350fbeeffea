// The bus knows no threads. This is its interface for them.
import type { Logger } from 'pino';
import type { FlowClass } from '../../pulse/flow';
import type { FlowContext } from '../../pulse/flow-context';
import type { PulseRegistry } from '../../pulse/wire';
import type { Conduit } from './conduit';
import type { Invoker } from './flow-source';

/** @internal Opens the threads for worker flows. Called by `start`, and only if there are such flows. */
export type OpenOffloader = (host: OffloadHost) => Offloader;

/** @internal What the bus gives to an offloader. */
export interface OffloadHost {
  readonly logger: Logger;
  /** The classes that may arrive from a thread. */
  readonly pulses: PulseRegistry;
  /** A conduit whose sends belong to the attempt of `context` while it runs, or else to none. */
  conduitFor(context: FlowContext | undefined): Conduit;
  /** Stops the attempt's timeout, if it has one, and gives the function that starts it afresh. */
  holdTimeout(context: FlowContext): (() => void) | undefined;
}

/** @internal Runs flows on other threads. */
export interface Offloader {
  /** The default concurrency of a worker flow. */
  readonly maxThreads: number;
  /**
   * Rejects, naming the flow and the fix, unless the flow can be built in a thread. The invoker must
   * heed `context.signal`. Retry, timeout and middleware are the bus's.
   */
  attach(flow: WorkerFlow): Promise<Invoker>;
  /** Ends the threads. Whatever still runs there has been aborted. */
  close(): Promise<void>;
}

/** @internal */
export interface WorkerFlow {
  readonly name: string;
  readonly type: FlowClass;
  readonly module: string | URL;
  readonly scope: 'singleton' | 'pulse';
}
