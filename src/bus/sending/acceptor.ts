import { hasCode } from '../../core/errors';
import type { Lifecycle } from '../contracts/lifecycle';
import type { Envelope } from '../delivery/envelope';
import type { LaneState } from '../delivery/lane';
import type { SendCall } from '../delivery/send-call';
import type { Overflow } from '../queues/overflow';
import type { Ledger } from '../reporting/ledger';
import type { Monitor } from '../reporting/monitor';
import type { Admission } from './admission';
import type { ChannelLink } from './channel-link';
import { prepare, type Deliveries, type Dispatcher } from './dispatcher';
import type { EarlySends } from './early-sends';
import { targetsOf, type Route, type Router, type Targets } from './router';
import type { TransportSender } from './transport-sender';

export interface AcceptorParts {
  readonly lifecycle: Lifecycle;
  readonly admission: Admission;
  readonly overflow: Overflow;
  readonly channel: ChannelLink;
  readonly router: Router;
  readonly early: EarlySends;
  readonly dispatcher: Dispatcher;
  readonly transportSender: TransportSender;
  readonly ledger: Ledger;
  readonly monitor: Monitor;
}

/** Takes charge of pulses. From here on each is counted, and will end as handled or as a dead letter. */
export class Acceptor {
  constructor(private readonly parts: AcceptorParts) {}

  /** False if a user has closed the channel. `storedFor` flows already have it from the transport. */
  accept(call: SendCall, route: Route, deliveries: Deliveries, storedFor = 0): boolean {
    const { channel, monitor, dispatcher, ledger } = this.parts;
    const { envelope, delayMs } = call;
    if (!channel.pass(envelope.pulse)) return false;
    const isWanted = monitor.accepted(envelope, delayMs);
    dispatcher.dispatch(envelope, deliveries, delayMs, false);
    this.#count(call);
    if (route.unrouted && !isWanted && storedFor === 0) ledger.noteUnrouted(envelope);
    return true;
  }

  /** To be called after `accept`, once the call's own wait follows the signal, so that it hears first. */
  followSignal(envelope: Envelope, deliveries: Deliveries): void {
    const { withdrawOn } = envelope.metadata;
    if (withdrawOn !== undefined)
      this.parts.dispatcher.withdrawOnAbort(envelope, deliveries, withdrawOn);
  }

  /** False if a user has closed the channel. */
  acceptEarly(call: SendCall): boolean {
    const { channel, early, monitor } = this.parts;
    const { envelope, delayMs } = call;
    if (!channel.pass(envelope.pulse)) return false;
    early.hold(envelope, delayMs, monitor.accepted(envelope, delayMs));
    this.#count(call);
    return true;
  }

  /** For a pulse that the channel's own `tryWrite` has taken, and that has no caller left to refuse. */
  acceptWritten(call: SendCall): void {
    const { admission, overflow, lifecycle, early, monitor } = this.parts;
    const { envelope } = call;
    this.#count(call);
    if (!admission.isOpenTo(call.joinsDrain)) this.deadLetter(envelope, admission.closedError());
    else if (overflow.isFull) this.deadLetter(envelope, overflow.refusal());
    else if (lifecycle.isRouting) this.#route(envelope, 0, monitor.accepted(envelope, 0), false);
    else early.hold(envelope, 0, monitor.accepted(envelope, 0));
  }

  /** For a pulse that was refused too late for its sender to be told. */
  deadLetter(envelope: Envelope, error: unknown, lane?: LaneState): void {
    const isClosed = hasCode(error, 'BUS_CLOSED');
    const reason = isClosed ? 'shutdown' : hasCode(error, 'BUS_FULL') ? 'dropped' : 'failed';
    this.parts.ledger.deadLetterEnvelope(envelope, lane, reason, error);
  }

  /** Routes all that was sent before `start`. */
  releaseEarly(): void {
    this.parts.early.release((envelope, delayMs, isWanted) => {
      for (const one of this.parts.monitor.observers.all) one.released?.(envelope, delayMs);
      this.#route(envelope, delayMs, isWanted, true);
    });
  }

  /** For a bus that never started. */
  abandonEarly(error: unknown): void {
    this.parts.early.release((envelope) => this.deadLetter(envelope, error));
  }

  /** Delivers a dead letter's pulse again: to its `lane` alone, if it had reached one. */
  replay(envelope: Envelope, lane: LaneState | undefined): void {
    const { lifecycle, early, router } = this.parts;
    if (!lifecycle.isRouting) return early.hold(envelope, 0, false);
    this.#deliver(envelope, lane ? targetsOf([lane]) : router.routeOf(envelope.pulse), 0, true);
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
    const failed = (error: unknown): void => {
      for (const lane of targets.durable) this.deadLetter(envelope, error, lane);
      if (targets.durable.length === 0) this.deadLetter(envelope, error);
    };
    transportSender.store(envelope, targets, delayMs, { stored, failed });
  }

  #count(call: SendCall): void {
    call.outcome = 'accepted';
    this.parts.ledger.sent++;
    this.parts.monitor.sent(call.envelope);
  }
}
