import { noop } from '../../core/promises';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import type { SendOptions } from '../../pulse/flow-context';
import type { Pulse } from '../../pulse/pulse';
import { enclosingAttempt } from '../delivery/async-context';
import type { Attempt } from '../delivery/attempt';
import type { Bus } from '../bus';
import { Call, type Method } from '../delivery/send-call';
import { findDeadlock } from '../deadlock/find-deadlock';
import type { Delivery } from '../delivery/delivery';
import { DurableLane } from '../lanes/durable-lane';
import { EarlySends } from './early-sends';
import { isLogLine, isStated } from '../echo';
import type { Envelope } from '../delivery/envelope';
import { excuse } from '../deadlock/release-waits';
import { Lane } from '../lanes/memory-lane';
import type { Tracer } from '../reporting/monitor';
import { channelClosedError, closedError, notDurable, notStartedError } from './refusals';
import { answererOf, type AnyLane, type Route, type Router } from './router';
import { OutcomeWait } from '../delivery/waits';

/** Who makes a call: a known attempt, nobody (`null`), or whoever the async context shows. */
export type Caller = Attempt | null | undefined;

/** Decides whether each send is accepted, and what its caller waits for. */
export class Intake {
  #router: Router | undefined;
  readonly #early: EarlySends;

  constructor(private readonly bus: Bus) {
    this.#early = new EarlySends(bus);
  }

  /** Routes all that was sent before now, and from here on. */
  open(router: Router): void {
    this.#early.release((envelope, delayMs) =>
      this.#routeRegardless(router, envelope, delayMs, true),
    );
    this.#router = router;
  }

  /** For a bus that never started. */
  abandonEarlySends(error: unknown): void {
    this.#early.release((envelope) =>
      this.bus.ledger.buryEnvelope(envelope, undefined, 'shutdown', error),
    );
  }

  send(pulse: Pulse, options: SendOptions | undefined, caller: Caller): Promise<void> {
    return this.request('send', pulse, options, caller) as Promise<void>;
  }

  request(
    method: Exclude<Method, 'trySend'>,
    pulse: Pulse,
    options: SendOptions | undefined,
    caller: Caller,
  ): Promise<unknown> {
    try {
      const call = new Call(method, pulse, options, this.senderOf(caller));
      const { tracer } = this.bus.monitor;
      return tracer === undefined ? this.#request(call) : this.#trace(tracer, call);
    } catch (error) {
      return refuse(error);
    }
  }

  trySend(pulse: Pulse, options: SendOptions | undefined, caller: Caller): boolean {
    const sender = this.senderOf(caller);
    // A log line joins no chain and closes no cycle, but the drain's own lines are let in.
    const isLine = isLogLine(pulse);
    const call = new Call('trySend', pulse, options, isLine ? undefined : sender);
    const isOpen = this.#isOpenTo(sender) || (isLine && isStated() && !this.bus.closed);
    if (isLine) {
      if (sender?.job.envelope.ties.echo) return false;
      call.envelope.tie({ echo: true });
    }
    const { tracer } = this.bus.monitor;
    if (tracer) return tracer.aroundSend(call, () => isOpen && this.#trySend(call));
    return isOpen && this.#trySend(call);
  }

  /** Takes a pulse given straight to the channel's `tryWrite`, which has already accepted it. */
  takeStray(pulse: Pulse): void {
    const { bus } = this;
    const call = new Call('send', pulse, undefined, this.senderOf(undefined));
    const { envelope } = call;
    this.#count(envelope);
    if (!this.#isOpenTo(call.sender)) {
      bus.ledger.buryEnvelope(envelope, undefined, 'shutdown', closedError());
    } else if (bus.overflow.isFull) {
      bus.ledger.buryEnvelope(envelope, undefined, 'dropped', bus.overflow.refusal());
    } else if (this.#router) {
      this.#routeRegardless(this.#router, envelope, 0, false);
    } else {
      this.#early.hold(envelope, 0);
    }
  }

  /** Delivers a dead letter's pulse again: to its `lane` alone, if it had reached one. */
  replay(envelope: Envelope, lane: AnyLane | undefined): void {
    if (!this.#router) return this.#early.hold(envelope, 0);
    const route = lane
      ? {
          lanes: lane instanceof Lane ? [lane] : [],
          durable: lane instanceof DurableLane ? [lane] : [],
        }
      : this.#router.routeOf(envelope.pulse);
    this.#deliverRegardless(envelope, route, 0, true);
  }

  /** The running attempt of this bus that a call belongs to, if any. */
  senderOf(caller: Caller): Attempt | undefined {
    if (caller && !caller.ended) return caller;
    if (caller === null || !this.bus.settings.asyncContext) return undefined;
    const attempt = enclosingAttempt();
    return attempt && !attempt.ended && attempt.runner.bus === this.bus ? attempt : undefined;
  }

  checkOpen(sender: Attempt | undefined): void {
    if (!this.#isOpenTo(sender)) throw closedError();
  }

  #isOpenTo(sender: Attempt | undefined): boolean {
    return !this.bus.stopping || (sender !== undefined && !this.bus.closed);
  }

  #trace(tracer: Tracer, call: Call): Promise<unknown> {
    return tracer.aroundSend(call, () => this.#request(call));
  }

  #request(call: Call): Promise<unknown> {
    const { dispatcher, overflow } = this.bus;
    this.checkOpen(call.sender);
    if (this.#router === undefined) return this.#sendEarly(call);
    const route = this.#router.routeOf(call.envelope.pulse);
    const deliveries = dispatcher.prepare(call.envelope, route.lanes);
    if (route.rejects || overflow.isFull) this.#checkLimits(call, route, deliveries);
    if (call.method !== 'send') return this.#awaitOutcome(call, route, deliveries);
    if (route.durable.length > 0) return this.#sendDurably(call, route, deliveries);
    return this.#sendInMemory(call, route, deliveries);
  }

  #checkLimits(call: Call, route: Route, deliveries: readonly Delivery[]): void {
    const { dispatcher, overflow } = this.bus;
    if ((call.delayMs > 0 || route.durable.length > 0) && overflow.isFull) throw overflow.refusal();
    if (call.delayMs > 0) return;
    const prospect = dispatcher.prospectOf(deliveries, call.sender);
    if (typeof prospect !== 'string') throw prospect.refusal();
    if (prospect === 'limit') throw overflow.refusal();
  }

  #sendEarly(call: Call): Promise<unknown> {
    const { overflow, scheduler } = this.bus;
    if (call.method !== 'send') throw notStartedError(call.method);
    if (overflow.isFull) throw overflow.refusal();
    if (!this.#holdUntilStart(call)) throw channelClosedError();
    return scheduler.pace();
  }

  #sendDurably(call: Call, route: Route, deliveries: readonly Delivery[]): Promise<unknown> {
    return this.bus.outbox.store(call, route.durable, () =>
      this.#sendInMemory(call, route, deliveries),
    );
  }

  #trySend(call: Call): boolean {
    const { dispatcher, overflow } = this.bus;
    if (!this.#router) return !overflow.isFull && this.#holdUntilStart(call);
    const route = this.#router.routeOf(call.envelope.pulse);
    if (route.durable[0]) throw notDurable('trySend', route.durable[0], 'send');
    const deliveries = dispatcher.prepare(call.envelope, route.lanes);
    const hasRoom =
      call.delayMs > 0
        ? !overflow.isFull
        : dispatcher.prospectOf(deliveries, call.sender) === 'room';
    return hasRoom && this.#accept(call, route, deliveries);
  }

  #sendInMemory(call: Call, route: Route, deliveries: readonly Delivery[]): Promise<unknown> {
    if (!this.#accept(call, route, deliveries)) throw channelClosedError();
    const room = call.envelope.overflows > 0 ? this.#awaitRoom(call, deliveries) : undefined;
    return room ?? this.bus.scheduler.pace();
  }

  #awaitRoom(call: Call, deliveries: readonly Delivery[]): Promise<unknown> | undefined {
    const { dispatcher } = this.bus;
    const { envelope, sender, signal } = call;
    const wait = dispatcher.waitForRoom(envelope, deliveries, sender?.ended ? undefined : sender);
    if (!wait) return undefined;
    if (signal) wait.cancelOn(signal, (reason) => dispatcher.withdraw(deliveries, reason));
    if (this.bus.stopping) excuse(wait);
    return wait.promise;
  }

  #awaitOutcome(call: Call, route: Route, deliveries: readonly Delivery[]): Promise<unknown> {
    const { dispatcher, waits, outbox } = this.bus;
    const { envelope, sender, signal } = call;
    const answerer = call.method === 'ask' ? answererOf(route) : undefined;
    if (answerer instanceof DurableLane)
      throw notDurable('ask', answerer, 'send and a follow-up pulse');
    const needed = answerer ? deliveries.filter(({ lane }) => lane === answerer) : deliveries;
    const deadlock = findDeadlock(waits, sender, needed);
    if (deadlock) throw deadlock;

    const wait = new OutcomeWait(waits, sender, answerer);
    envelope.tie({ waits: [...(envelope.ties.waits ?? []), wait] });
    const accept = (): void => {
      if (!this.#accept(call, route, deliveries)) throw channelClosedError();
      if (signal) wait.cancelOn(signal, (reason) => dispatcher.withdraw(deliveries, reason));
      wait.release();
    };
    try {
      if (route.durable.length === 0) accept();
      else outbox.store(call, route.durable, accept).catch((error: unknown) => wait.reject(error));
    } catch (error) {
      wait.reject(error);
    }
    if (wait.isOpen) return wait.promise;
    wait.promise.catch(noop);
    return paced(() => wait.promise);
  }

  #holdUntilStart({ envelope, delayMs }: Call): boolean {
    if (!this.bus.gate.pass(envelope.pulse)) return false;
    this.#early.hold(envelope, delayMs);
    this.#count(envelope);
    return true;
  }

  #accept({ envelope, delayMs }: Call, route: Route, deliveries: readonly Delivery[]): boolean {
    if (!this.bus.gate.pass(envelope.pulse)) return false;
    this.bus.dispatcher.dispatch(envelope, deliveries, delayMs, false);
    this.#count(envelope);
    if (route.unrouted) this.bus.ledger.noteUnrouted(envelope, route);
    return true;
  }

  #routeRegardless(router: Router, envelope: Envelope, delayMs: number, keepAll: boolean): void {
    const route = router.routeOf(envelope.pulse);
    this.#deliverRegardless(envelope, route, delayMs, keepAll);
    if (route.unrouted) this.bus.ledger.noteUnrouted(envelope, route);
  }

  /** For a pulse that was accepted earlier, and has no sender left to refuse or to hold back. */
  #deliverRegardless(
    envelope: Envelope,
    { lanes, durable }: Pick<Route, 'lanes' | 'durable'>,
    delayMs: number,
    keepAll: boolean,
  ): void {
    const { dispatcher, outbox } = this.bus;
    dispatcher.dispatch(envelope, dispatcher.prepare(envelope, lanes), delayMs, keepAll);
    if (durable.length > 0) outbox.forward(envelope, durable, delayMs);
  }

  #count(envelope: Envelope): void {
    this.bus.ledger.sent++;
    this.bus.monitor.sent(envelope);
  }
}

/** For a call that was refused, or ended with no flow run: a loop of those must let timers run too. */
function paced(result: () => Promise<unknown>): Promise<unknown> {
  return sliceIsSpent() ? nextTurn().then(result) : result();
}

function refuse(error: unknown): Promise<unknown> {
  return paced(() => Promise.reject(error));
}
