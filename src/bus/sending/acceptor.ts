import { hasCode, PulseBusError } from '../../core/errors';
import type { Lifecycle } from '../contracts/lifecycle';
import type { Envelope } from '../delivery/envelope';
import type { LaneState } from '../delivery/lane';
import type { SendCall } from '../delivery/send-call';
import type { Overflow } from '../queues/overflow';
import type { Ledger } from '../reporting/ledger';
import type { Monitor } from '../reporting/monitor';
import type { StartWatch } from '../reporting/start-watch';
import { channelClosedError, type Admission } from './admission';
import type { ChannelLink } from './channel-link';
import { prepare, type Deliveries, type Dispatcher } from './dispatcher';
import type { Abandon, HeldSends } from './held-sends';
import { targetsOf, type Route, type Router, type Targets } from './router';
import type { TransportSender } from './transport-sender';

export interface AcceptorParts {
  readonly lifecycle: Lifecycle;
  readonly admission: Admission;
  readonly overflow: Overflow;
  readonly channel: ChannelLink;
  readonly router: Router;
  readonly held: HeldSends;
  readonly startWatch: StartWatch;
  readonly dispatcher: Dispatcher;
  readonly transportSender: TransportSender;
  readonly ledger: Ledger;
  readonly monitor: Monitor;
}

/** Attached to a pulse that its flows in memory have had, so that a replay gives it only to the transport. */
const ONLY_TO_TRANSPORT = {};

/** Takes charge of pulses. From here on each is counted, and will end as handled or as a dead letter. */
export class Acceptor {
  /** The pulses sent before `start` that an observer had use for, and that so are not unrouted. */
  readonly #wantedEarly = new WeakSet<Envelope>();
  readonly #abandon: Abandon = (envelope, error) => this.deadLetter(envelope, error);

  constructor(private readonly parts: AcceptorParts) {}

  /** False if a user has closed the channel. `storedFor` flows already have it from the transport. */
  accept(
    call: SendCall,
    route: Route,
    deliveries: Deliveries,
    storedFor = 0,
    delayMs = call.delayMs,
  ): boolean {
    const { channel, monitor, dispatcher, ledger } = this.parts;
    const { envelope } = call;
    if (!channel.pass(envelope.pulse)) return false;
    const isWanted = monitor.accepted(envelope, delayMs);
    dispatcher.dispatch(envelope, deliveries, delayMs, false);
    this.#count(call);
    if (route.unrouted && !isWanted && storedFor === 0) ledger.noteUnrouted(envelope);
    return true;
  }

  /** Holds a send that is stored in an open transaction. Gives the function to call when that ends. */
  acceptOnCommit(
    call: SendCall,
    route: Route,
    deliveries: Deliveries,
    storedFor: number,
    delayMs: number,
  ): (committed: boolean) => void {
    const { held } = this.parts;
    const { envelope } = call;
    const send = held.hold('commit', envelope, delayMs, () => {
      for (const lane of route.lanes) this.deadLetter(envelope, stillOpenError(), lane);
    });
    const accept = (leftMs: number): void => {
      if (this.accept(call, route, deliveries, storedFor, leftMs))
        this.followSignal(envelope, deliveries);
      else this.deadLetter(envelope, channelClosedError());
    };
    return (committed) => held.release(send, committed ? accept : undefined);
  }

  /** Call it after the call's own wait has subscribed to the signal, so that the wait hears of an abort first. */
  followSignal(envelope: Envelope, deliveries: Deliveries): void {
    const { withdrawOn } = envelope.metadata;
    if (withdrawOn !== undefined)
      this.parts.dispatcher.withdrawOnAbort(envelope, deliveries, withdrawOn);
  }

  /** False if a user has closed the channel. */
  acceptEarly(call: SendCall): boolean {
    const { channel, monitor } = this.parts;
    const { envelope, delayMs } = call;
    if (!channel.pass(envelope.pulse)) return false;
    this.#holdUntilStart(envelope, delayMs, monitor.accepted(envelope, delayMs));
    this.#count(call);
    return true;
  }

  /** For a pulse that the channel's own `tryWrite` has taken, and that has no caller left to refuse. */
  acceptWritten(call: SendCall): void {
    const { admission, overflow, lifecycle, monitor } = this.parts;
    const { envelope } = call;
    this.#count(call);
    if (!admission.isOpenTo(call.joinsDrain)) this.deadLetter(envelope, admission.closedError());
    else if (overflow.isFull) this.deadLetter(envelope, overflow.refusal());
    else if (lifecycle.isRouting) this.#route(envelope, 0, monitor.accepted(envelope, 0), false);
    else this.#holdUntilStart(envelope, 0, monitor.accepted(envelope, 0));
  }

  /** For a pulse that was refused too late for its sender to be told. */
  deadLetter(envelope: Envelope, error: unknown, lane?: LaneState): void {
    const isClosed = hasCode(error, 'BUS_CLOSED');
    const reason = isClosed ? 'shutdown' : hasCode(error, 'BUS_FULL') ? 'dropped' : 'failed';
    this.parts.ledger.deadLetterEnvelope(envelope, lane, reason, error);
  }

  /** Routes all that was sent before `start`. */
  releaseEarly(): void {
    const { held, monitor, startWatch } = this.parts;
    held.releaseAll('start', (delayMs, envelope) => {
      for (const one of monitor.observers.all) one.released?.(envelope, delayMs);
      this.#route(envelope, delayMs, this.#wantedEarly.has(envelope), true);
    });
    startWatch.rest();
  }

  /** Delivers a dead letter's pulse again: to its `lane` alone, if it had reached one. */
  replay(envelope: Envelope, lane: LaneState | undefined): void {
    const { lifecycle, router } = this.parts;
    if (!lifecycle.isRouting) return this.#holdUntilStart(envelope, 0, false);
    const targets = lane ? targetsOf([lane]) : router.routeOf(envelope.pulse);
    const left = envelope.attachmentOf(ONLY_TO_TRANSPORT) ? { ...targets, lanes: [] } : targets;
    this.#deliver(envelope, left, 0, true);
  }

  #holdUntilStart(envelope: Envelope, delayMs: number, isWanted: boolean): void {
    if (isWanted) this.#wantedEarly.add(envelope);
    this.parts.held.hold('start', envelope, delayMs, this.#abandon);
    this.parts.startWatch.watch();
  }

  #route(envelope: Envelope, delayMs: number, isWanted: boolean, keepAll: boolean): void {
    const route = this.parts.router.routeOf(envelope.pulse);
    this.#deliver(envelope, route, delayMs, keepAll, (storedFor) => {
      if (route.unrouted && !isWanted && storedFor === 0) this.parts.ledger.noteUnrouted(envelope);
    });
  }

  /** For a pulse that was accepted earlier. If it is not stored, it becomes dead letters in memory. */
  #deliver(
    envelope: Envelope,
    targets: Targets,
    delayMs: number,
    keepAll: boolean,
    stored: (flows: number) => void = () => {},
  ): void {
    const { dispatcher, transportSender } = this.parts;
    const deliveries = prepare(envelope, targets.lanes);
    dispatcher.dispatch(envelope, deliveries, delayMs, keepAll);
    this.followSignal(envelope, deliveries);
    if (!targets.isStored) return stored(0);
    const failed = (error: unknown): void => this.#deadLetterUnstored(envelope, targets, error);
    transportSender.store(envelope, targets, delayMs, { stored, failed });
  }

  /** A replay of these letters must reach each flow that missed the pulse once, and no other flow. */
  #deadLetterUnstored(envelope: Envelope, targets: Targets, error: unknown): void {
    // Only the transport knows who subscribes, so one letter stands for all the durable flows.
    if (targets.isPublished)
      this.deadLetter(envelope.copy().attach(ONLY_TO_TRANSPORT, true), error);
    else for (const lane of targets.durable) this.deadLetter(envelope, error, lane);
  }

  #count(call: SendCall): void {
    call.outcome = 'accepted';
    this.parts.ledger.sent++;
    this.parts.monitor.sent(call.envelope);
  }
}

function stillOpenError(): PulseBusError {
  return new PulseBusError(
    'BUS_CLOSED',
    'The bus stopped while the transaction that sent the pulse was still open. Check whether it committed before you send the pulse again.',
  );
}
