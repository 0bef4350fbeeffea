import type { AsyncResource } from 'node:async_hooks';
import type { Logger } from 'pino';
import type { Log } from '../core/log/safe-log';
import type { Pulse } from '../pulse/pulse';
import type { Conduit } from './contracts/conduit';
import type { FlowPlan } from './contracts/flow-plan';
import type { Lifecycle } from './contracts/lifecycle';
import type { Settings } from './contracts/settings';
import type { TransportSession } from './contracts/transport';
import { BusDeadLetters } from './dead-letters';
import type { AttemptHost } from './delivery/attempt';
import type { FlowState } from './delivery/lane';
import type { Parts } from './parts';
import type { DeadLetterEntry } from './reporting/ledger';
import type { BusObserver } from './reporting/observers';
import { BusConduit } from './sending/bus-conduit';
import type { SendInterceptor } from './sending/interceptors';

/** All that a feature may know of its bus, and do to it. */
export interface BusView {
  readonly settings: Readonly<Settings>;
  readonly lifecycle: Readonly<Lifecycle>;
  readonly logger: Logger;
  /** The logger, in a form that never throws. */
  readonly log: Log;
  /** What each attempt of this bus has as `runner.host`. */
  readonly host: AttemptHost;
  /** The flows that have been built. */
  readonly flows: readonly FlowView[];
  /** Before `start`, these are the plans of the flows that can be known without building any. */
  readonly plans: readonly FlowPlan[];
  readonly observers: readonly BusObserver[];
  /** How many pulses have been accepted. */
  readonly sent: number;
  /** The dead letters in memory, oldest first. */
  readonly deadLetters: Iterable<DeadLetterEntry>;
  /** There from `start`, if the bus uses its transport. */
  readonly session: Pick<TransportSession, 'server' | 'deadLetters'> | undefined;
  /** Its sends belong to no attempt, whatever their async context. */
  readonly conduit: Conduit;
  /** `idle` and `stop` wait for what has begun and not ended. */
  readonly activity: { begin(): void; end(): void };

  /** Gives the function that removes the observer. */
  observe(observer: BusObserver): () => void;
  /** The latest runs first. Gives the function that removes the interceptor. */
  intercept(interceptor: SendInterceptor): () => void;
  /** Whether a send of `pulse` would now go to the transport. */
  isStored(pulse: Pulse): boolean;
  /** The caller's async context, or nothing with `asyncContext: false`. */
  captureContext(): AsyncResource | undefined;
  /** Throws `BUS_CLOSED` once `stop` has been called. */
  checkOpen(): void;
  /** Replays the chosen dead letters of those in memory. Gives how many. */
  replay(which: (entry: DeadLetterEntry) => boolean): number;
}

/** One flow's plan and counts. */
export interface FlowView {
  readonly plan: FlowPlan;
  readonly runner: Readonly<
    Pick<FlowState, 'name' | 'started' | 'handled' | 'deadLettered'> & { retried: number }
  >;
  /** There if a rate limit or a circuit breaker can hold the flow back. */
  readonly gate: { readonly heldMs: number } | undefined;
}

export function createView(parts: Parts, plans: () => readonly FlowPlan[]): BusView {
  const { settings, lifecycle, logger, log, host, activity } = parts;
  const { lanes, ledger, transportSender, observers, intake, router, contexts, admission } = parts;
  return {
    settings,
    lifecycle,
    logger,
    log,
    host,
    activity,
    conduit: new BusConduit(intake, null),
    get flows() {
      return lanes.all;
    },
    get plans() {
      return plans();
    },
    get observers() {
      return observers.all;
    },
    get sent() {
      return ledger.sent;
    },
    get deadLetters() {
      return ledger.deadLetters;
    },
    get session() {
      return transportSender.session;
    },
    observe: (observer) => observers.add(observer),
    intercept: (interceptor) => intake.intercept(interceptor),
    isStored: (pulse) =>
      !!transportSender.session && lifecycle.isRouting && router.routeOf(pulse).isStored,
    captureContext: () => contexts.ofCaller(),
    checkOpen: () => admission.checkOpen(false),
    replay: (which) => new BusDeadLetters(parts).replayKept(which),
  };
}
