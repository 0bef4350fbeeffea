// The bus knows no container, thread or broker. These are its interfaces for them.
import type { Logger } from 'pino';
import type { Flow, FlowClass } from '../pulse/flow';
import type { FlowContext } from '../pulse/flow-context';
import type { FlowOptions } from '../pulse/flow-options';
import type { Pulse } from '../pulse/pulse';
import type { PulseRegistry } from '../pulse/wire';
import type { Conduit } from './conduit';
import type { DeadLetter } from './dead-letter';

/** @internal Where flows come from. */
export interface FlowSource {
  /** The flows that are known without building any. Describes a bus that has not started. */
  declared(): FlowRegistration[];
  /** Every flow. Called by `start`. */
  discover(): FlowRegistration[] | Promise<FlowRegistration[]>;
}

/** @internal One flow in a container. None of its methods is called for a worker flow. */
export interface FlowRegistration {
  readonly type: FlowClass;
  /** Wins over `@flow` and the bus's defaults. */
  readonly options?: FlowOptions;
  /** The one instance, for `scope: 'singleton'`. */
  singleton(): Flow | Promise<Flow>;
  /** For `scope: 'pulse'`. Throws if it is already plain that no instance can be built. */
  factory(): FlowFactory | Promise<FlowFactory>;
}

/** @internal Builds a flow for one attempt. */
export type FlowFactory = (input: Pulse | Pulse[], context: FlowContext) => Flow | Promise<Flow>;

/** @internal How a flow is invoked, for one attempt. `input` is an array for a `BatchFlow`. */
export type Invoker = (input: Pulse | Pulse[], context: FlowContext) => unknown;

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

/** Carries the pulses of durable flows. `bullmqTransport` makes one. */
export interface Transport {
  /** Whether this process handles durable flows, or only sends to them. */
  readonly consumes: boolean;
  /** @internal Called by `start`, if a flow is durable. Leaves nothing open when it rejects. */
  connect(host: TransportHost): Promise<TransportSession>;
}

/** @internal What the bus gives to a transport. */
export interface TransportHost {
  readonly logger: Logger;
  /** The only classes that may be revived. */
  readonly pulses: PulseRegistry;
  readonly flows: readonly DurableFlow[];
}

/** @internal A pulse and what travels with it. */
export interface Parcel {
  readonly pulse: Pulse;
  readonly correlationId: string;
  readonly causationId?: string;
  readonly priority: number;
  /** Trace context, as W3C headers. */
  readonly headers?: Readonly<Record<string, string>>;
}

/** @internal A durable flow, as its transport sees it. */
export interface DurableFlow {
  readonly name: string;
  readonly concurrency: number;
  /** How many of its dead letters `list` gives, the newest. */
  readonly listLimit: number;
  /** Whether the flow, as this process has it, takes the pulse. Another release may have sent it. */
  handles(pulse: Pulse): boolean;
  /** Runs one attempt, with its middleware and timeout. Never rejects. */
  attempt(parcel: Parcel, attempt: number): Promise<AttemptOutcome>;
  /** Reports a dead letter that the transport keeps, and that did not come of an attempt. */
  reportDeadLetter(letter: DeadLetter): void;
}

/** @internal What is to become of a job. The bus has already counted and logged it. */
export type AttemptOutcome =
  | { readonly kind: 'handled' }
  | { readonly kind: 'retry'; readonly error: unknown; readonly delayMs: number }
  | { readonly kind: 'dead-letter'; readonly error: unknown }
  /** `stop` cut the attempt short, or it never began: it does not count, and another process runs it. */
  | { readonly kind: 'interrupted' };

/** @internal One bus's connection to a transport. Flows are given by name. */
export interface TransportSession {
  /** Resolves once the pulse is stored for all `flows`. Must settle within a deadline of its own. */
  send(parcel: Parcel, flows: readonly string[], delayMs: number): Promise<void>;
  /** Begins, or goes on, taking the flow's pulses in this process. Flows begin paused. */
  resume(flow: string): void;
  pause(flow: string): void;
  /** The last known backlog. */
  queued(flow: string): number;
  /** Resolves once no durable pulse is waiting, running or retrying, or once the session closes. */
  idle(): Promise<void>;
  listDeadLetters(): Promise<DeadLetter[]>;
  replay(which: (letter: DeadLetter) => boolean): Promise<number>;
  /** Records the outcomes given so far, then disconnects, within a deadline of its own. */
  close(): Promise<void>;
}
