import { onAbort } from '../../core/abort';
import { invalidOption } from '../../core/options';
import { deferred } from '../../core/promises';
import type { Lifecycle } from '../contracts/lifecycle';
import { findDeadlock } from '../deadlock/find-deadlock';
import { releaseIfParked } from '../deadlock/release-waits';
import { closesCycle, type WaitGraph } from '../deadlock/wait-graph';
import { AnswerWait, ChainWait } from '../delivery/outcome-waits';
import { ridersOf } from '../delivery/riders';
import { RoomWait } from '../delivery/room-wait';
import type { SendCall } from '../delivery/send-call';
import type { Wait } from '../delivery/wait';
import type { LaneScheduler } from '../queues/lane-scheduler';
import type { Overflow } from '../queues/overflow';
import type { Acceptor } from './acceptor';
import { channelClosedError, checkTrySend, type Admission } from './admission';
import { prepare, type Deliveries, type Dispatcher } from './dispatcher';
import type { Refusals } from './refusals';
import { answererOf, type Route, type Router } from './router';
import type { TransportSender } from './transport-sender';

export interface SenderParts {
  /** Whether the bus's transport can send in a transaction. */
  readonly hasTransactions: boolean;
  readonly lifecycle: Lifecycle;
  readonly admission: Admission;
  readonly overflow: Overflow;
  readonly router: Router;
  readonly acceptor: Acceptor;
  readonly dispatcher: Dispatcher;
  readonly transportSender: TransportSender;
  readonly scheduler: LaneScheduler;
  readonly graph: WaitGraph;
  readonly refusals: Refusals;
}

/** Carries out a call: decides whether it is accepted, and what its caller waits for. */
export class Sender {
  constructor(private readonly parts: SenderParts) {}

  /** For every method but `trySend`. A refusal that is known at once is thrown. */
  send(call: SendCall): Promise<unknown> {
    const { parts } = this;
    if (call.options?.transaction !== undefined) return this.#sendInTransaction(call);
    if (parts.lifecycle.state !== 'running' && !this.#routesNow(call)) return this.#sendEarly(call);
    const route = parts.router.routeOf(call.envelope.pulse);
    const deliveries = prepare(call.envelope, route.lanes);
    if (route.rejects || parts.overflow.isFull) this.#checkLimits(call, route, deliveries);
    if (route.isStored || ridersOf(call.envelope)) return this.#sendStored(call, route, deliveries);
    if (call.method !== 'send') return this.#sendAwaited(call, route, deliveries);
    return this.#sendInMemory(call, route, deliveries, 0);
  }

  trySend(call: SendCall): boolean {
    const { lifecycle, admission, router, overflow, acceptor } = this.parts;
    if (call.options?.transaction !== undefined) return this.#trySendInTransaction(call);
    if (!admission.isOpenTo(call.joinsDrain)) return false;
    if (!lifecycle.isRouting) return !overflow.isFull && acceptor.acceptEarly(call);
    const route = router.routeOf(call.envelope.pulse);
    checkTrySend(route);
    const deliveries = prepare(call.envelope, route.lanes);
    if (admission.availability(call, route, deliveries) !== 'room') return false;
    if (!acceptor.accept(call, route, deliveries)) return false;
    acceptor.followSignal(call.envelope, deliveries);
    return true;
  }

  /** Throws what `call` would be refused for, were it to be held now and sent later. */
  checkCanHold(call: SendCall): void {
    const { lifecycle, admission, router, transportSender } = this.parts;
    admission.checkCanHold(call);
    if (!lifecycle.isRouting) return;
    const route = router.routeOf(call.envelope.pulse);
    if (call.method === 'trySend') checkTrySend(route);
    transportSender.check(call.envelope, route);
  }

  /** Throws if the bus is closed to `call`. */
  #routesNow(call: SendCall): boolean {
    this.parts.admission.checkOpen(call.joinsDrain);
    return this.parts.lifecycle.isRouting;
  }

  #checkLimits(call: SendCall, route: Route, deliveries: Deliveries): void {
    const availability = this.parts.admission.availability(call, route, deliveries);
    if (typeof availability !== 'string') throw availability.refusal();
  }

  #sendAwaited(call: SendCall, route: Route, deliveries: Deliveries): Promise<unknown> {
    const wait = this.#openWait(call, route, deliveries);
    this.#acceptAwaited(call, route, deliveries, wait, 0);
    return wait.isOpen ? wait.promise : this.parts.refusals.paced(call, wait.promise);
  }

  /** The transport hears of the send even if it stores it for no flow, since it reports the commit. */
  #sendInTransaction(call: SendCall): Promise<unknown> {
    const { lifecycle, admission, router } = this.parts;
    this.#checkHasTransactions(call);
    admission.checkCanHold(call);
    if (!lifecycle.isRouting)
      throw admission.notStartedError('A send in a transaction', 'deferSends');
    const route = router.routeOf(call.envelope.pulse);
    return this.#sendStored(call, route, prepare(call.envelope, route.lanes));
  }

  #trySendInTransaction(call: SendCall): boolean {
    const { lifecycle, admission, overflow, router, acceptor } = this.parts;
    this.#checkHasTransactions(call);
    if (!admission.isOpenTo(call.joinsDrain) || overflow.isFull || !lifecycle.isRouting)
      return false;
    checkTrySend(router.routeOf(call.envelope.pulse));
    call.answerEarly();
    this.#sendInTransaction(call).catch((error) => acceptor.deadLetter(call.envelope, error));
    return true;
  }

  #checkHasTransactions({ method }: SendCall): void {
    if (this.parts.hasTransactions) return;
    throw invalidOption(
      method,
      '"transaction" needs postgresTransport, sqliteTransport or memoryTransport as the transport of the bus. With any other database, wrap the transaction in deferSends.',
    );
  }

  #sendEarly(call: SendCall): Promise<unknown> {
    const { admission, acceptor, scheduler } = this.parts;
    if (call.method !== 'send') throw admission.notStartedError(call.method);
    admission.checkCanHold(call);
    if (!acceptor.acceptEarly(call)) throw channelClosedError();
    return scheduler.pace();
  }

  #sendInMemory(
    call: SendCall,
    route: Route,
    deliveries: Deliveries,
    storedFor: number,
  ): Promise<unknown> {
    const { acceptor, scheduler } = this.parts;
    if (!acceptor.accept(call, route, deliveries, storedFor)) throw channelClosedError();
    const room = call.envelope.overflows > 0 ? this.#awaitRoom(call, deliveries) : undefined;
    acceptor.followSignal(call.envelope, deliveries);
    return room ?? scheduler.pace();
  }

  /**
   * The transport gets the pulse first. The flows in memory get it once it is stored, and once its
   * transaction, if it has one, has committed.
   */
  #sendStored(call: SendCall, route: Route, deliveries: Deliveries): Promise<unknown> {
    const { acceptor, transportSender, refusals } = this.parts;
    const { envelope, delayMs, signal, options } = call;
    let onEnd: ((committed: boolean) => void) | undefined;
    const transaction =
      options?.transaction === undefined
        ? undefined
        : { handle: options.transaction, onEnd: (committed: boolean) => onEnd?.(committed) };
    const wait = call.method === 'send' ? undefined : this.#openWait(call, route, deliveries);
    const result = wait ?? deferred<unknown>();
    const reject = (error: unknown): void => result.reject(error);
    // After an abort the pulse may be stored all the same, and then the flows in memory get it too.
    const unsubscribe = signal && onAbort(signal, reject);
    const stored = (flows: number, leftMs: number): void => {
      unsubscribe?.();
      if (transaction) {
        onEnd = acceptor.acceptOnCommit(call, route, deliveries, flows, leftMs);
        return result.resolve(undefined);
      }
      if (wait) return this.#acceptAwaited(call, route, deliveries, wait, flows);
      const sent = new Promise((go) => go(this.#sendInMemory(call, route, deliveries, flows)));
      sent.then(() => result.resolve(undefined), reject);
    };
    const failed = (error: unknown): void => {
      unsubscribe?.();
      reject(error);
      if (wait instanceof ChainWait) wait.chain.release();
    };
    transportSender.store(envelope, route, delayMs, { stored, failed }, transaction);
    return refusals.watch(call, result.promise);
  }

  #awaitRoom(call: SendCall, deliveries: Deliveries): Promise<unknown> | undefined {
    const owner = call.sender?.ended ? undefined : call.sender;
    const awaited = deliveries.filter(
      (one) => one.overflow && one.lane.plan.whenFull === 'wait' && !closesCycle(owner, one),
    );
    if (awaited.length === 0) return undefined;
    const wait = new RoomWait(this.parts.graph, owner, call.envelope, awaited);
    wait.holdsUpDrain = call.joinsDrain && !owner;
    this.#supervise(wait, call, deliveries);
    return wait.promise;
  }

  #openWait({ method, sender, envelope }: SendCall, route: Route, deliveries: Deliveries): Wait {
    const answerer = method === 'ask' ? answererOf(route) : undefined;
    if (answerer?.plan.durable) {
      const problem = `flow ${answerer.plan.name} is durable, and its transport cannot honour "ask".`;
      throw invalidOption('ask', `${problem} Use send and a follow-up pulse.`);
    }
    const needed = answerer ? deliveries.filter(({ lane }) => lane === answerer) : deliveries;
    const deadlock = findDeadlock(sender, needed);
    if (deadlock) throw deadlock;
    const { graph } = this.parts;
    return answerer
      ? new AnswerWait(graph, sender, needed[0]!)
      : new ChainWait(graph, sender, envelope);
  }

  #acceptAwaited(
    call: SendCall,
    route: Route,
    deliveries: Deliveries,
    wait: Wait,
    storedFor: number,
  ): void {
    const { acceptor } = this.parts;
    try {
      if (!acceptor.accept(call, route, deliveries, storedFor)) throw channelClosedError();
      this.#supervise(wait, call, deliveries);
      acceptor.followSignal(call.envelope, deliveries);
    } catch (error) {
      wait.reject(error);
    }
    if (wait instanceof ChainWait) wait.chain.release();
  }

  /** Ends `wait` early if its signal aborts, or if the bus is stopping and would not wait for it. */
  #supervise(wait: Wait, { signal }: SendCall, deliveries: Deliveries): void {
    const { dispatcher, lifecycle } = this.parts;
    if (signal) wait.cancelOn(signal, (reason) => dispatcher.withdrawOverflow(deliveries, reason));
    if (lifecycle.isStopping) releaseIfParked(wait);
  }
}
