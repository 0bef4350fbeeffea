import type { AsyncResource } from 'node:async_hooks';
import type { Logger } from 'pino';
import { PulseBusError } from '../core/errors';
import type { Log } from '../core/log/safe-log';
import type { Pulse } from '../pulse/pulse';
import type { Conduit } from './contracts/conduit';
import type { FlowPlan } from './contracts/flow-plan';
import type { Lifecycle } from './contracts/lifecycle';
import type { ActionReport } from './contracts/pulse-place';
import type { Settings } from './contracts/settings';
import type { TransportSession } from './contracts/transport';
import { discardLetters, replayLetters, type Change, type Which } from './dead-letters';
import type { Attempt, AttemptHost } from './delivery/attempt';
import type { FlowState } from './delivery/lane';
import type { Parts } from './parts';
import { PendingDeliveries } from './pending';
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
  /** The pulses that flows in memory have yet to handle. */
  readonly pending: PendingDeliveries;
  /** The dead letters in memory, oldest first. */
  readonly deadLetters: Iterable<DeadLetterEntry> & { readonly size: number };
  /** There from `start`, if the bus uses its transport. */
  readonly session: Pick<TransportSession, 'server' | 'stored' | 'transactions'> | undefined;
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
  /** The running attempt of this bus that the calling code belongs to. */
  callingAttempt(): Attempt | undefined;
  /** Throws `BUS_CLOSED` once `stop` has been called. A running `attempt` may go on while the bus drains. */
  checkOpen(attempt?: Attempt): void;
  /** Throws unless the bus has started, and has not stopped. `what` needs it to. */
  checkRunning(what: string): void;
  /** Replays the chosen dead letters of those in memory. Gives how many. */
  replay(which: Which, change?: Change): number;
  /** Deletes the chosen dead letters of those in memory. Gives how many. */
  discard(which: Which): number;
  /** Counts pulses that this process has cancelled in the transport, if it has their flow. */
  countCancelled(flow: string, count: number): void;
  /** Logs an action, and tells the observers. */
  report(action: ActionReport): void;
  /** For a bus that has a transport. If it is not connected, `work` gets a session of its own. */
  withSession<T>(work: (session: TransportSession) => Promise<T>): Promise<T>;
}

/** One flow's plan and counts. */
export interface FlowView {
  readonly plan: FlowPlan;
  readonly runner: Readonly<
    Pick<FlowState, 'name' | 'started' | 'handled' | 'deadLettered'> & { retried: number }
  >;
  readonly queued: number;
  readonly running: number;
  /** How many of `queued` wait out a `RetryLater`, for a flow in memory. */
  readonly postponed?: number;
  /** There if a rate limit or a circuit breaker can hold the flow back. */
  readonly gate: { readonly heldMs: number } | undefined;
}

export function createView(parts: Parts, bus: Pick<BusView, 'plans' | 'withSession'>): BusView {
  const { settings, lifecycle, logger, log, host, activity } = parts;
  const { lanes, ledger, transportSender, observers, intake, router, contexts, admission } = parts;
  return {
    settings,
    lifecycle,
    logger,
    log,
    host,
    activity,
    pending: new PendingDeliveries(parts),
    conduit: new BusConduit(intake, null),
    get flows() {
      return lanes.all;
    },
    get plans() {
      return bus.plans;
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
    callingAttempt: () => intake.senderOf(undefined),
    checkOpen: (attempt) => admission.checkOpen(attempt !== undefined),
    checkRunning(what) {
      if (lifecycle.isRouting) return;
      admission.checkOpen(false);
      throw new PulseBusError(
        'BUS_NOT_STARTED',
        `${what} needs a running bus. ${parts.advice.start}.`,
      );
    },
    replay: (which, change) => replayLetters(parts, which, change),
    discard: (which) => discardLetters(parts, which),
    countCancelled(flow, count) {
      for (const { plan, runner } of lanes.all) if (plan.name === flow) runner.cancelled += count;
    },
    report: (action) => ledger.noteAction(action),
    withSession: (work) => bus.withSession(work),
  };
}
