import type { Transport } from '../../bus/contracts/transport';
import { runIn } from '../../bus/delivery/async-context';
import { enclosingAttempt, rememberEndedAttempts } from '../../bus/delivery/attempt-storage';
import { mergeBaggage } from '../../bus/delivery/baggage';
import type { SendCall } from '../../bus/delivery/send-call';
import type { Parts } from '../../bus/parts';
import type { BusObserver } from '../../bus/reporting/observers';
import { channelClosedError, checkTrySend } from '../../bus/sending/admission';
import { prepare } from '../../bus/sending/dispatcher';
import type { SendResult } from '../../bus/sending/interceptors';
import type { Route } from '../../bus/sending/router';
import type { Store } from '../../bus/sending/transport-sender';
import { PulseBusError } from '../../core/errors';
import { deferred } from '../../core/promises';

type TransactionParts = Pick<
  Parts,
  | 'lifecycle'
  | 'admission'
  | 'router'
  | 'transportSender'
  | 'acceptor'
  | 'overflow'
  | 'activity'
  | 'contexts'
>;

/** The transaction that was current where a pulse was sent. Its flows inherit the context that holds it. */
const SENDERS_TRANSACTION = Symbol('pulsebus.sendersTransaction');

/** Stores a pulse in its sender's transaction, and gives it to the flows in memory after the commit. */
export class TransactionalSends implements BusObserver {
  /** For each send whose transaction is open, the function that ends its wait. */
  readonly #uncommitted = new Set<(committed: boolean | undefined) => void>();
  /** The one that `start` was called in. Schedules and durable flows keep that context for good. */
  #startersTransaction: unknown;

  constructor(
    private readonly parts: TransactionParts,
    private readonly transport: NonNullable<Transport['transactions']>,
  ) {
    // A send that outlives its attempt must not pass for an outside one.
    rememberEndedAttempts();
  }

  intercept(call: SendCall, next: () => SendResult): SendResult {
    const transaction = call.isDetached ? undefined : this.#transactionOf(call);
    if (transaction === undefined || call.method === 'ask' || call.method === 'sendAndWait')
      return next();
    const { lifecycle, admission, router, acceptor, overflow } = this.parts;
    const mustRefuse = !admission.isOpenTo(call.joinsDrain) || overflow.isFull;
    if (call.method === 'trySend' && (mustRefuse || !lifecycle.isRouting)) return false;
    admission.checkCanHold(call);
    if (!lifecycle.isRouting)
      throw admission.notStartedError('A send in a transaction', 'deferSends');

    const route = router.routeOf(call.envelope.pulse);
    if (call.method === 'send') return this.#send(call, route, transaction);
    checkTrySend(route);
    this.#send(call, route, transaction).catch((error) =>
      acceptor.deadLetter(call.envelope, error),
    );
    return true;
  }

  started(): void {
    try {
      this.#startersTransaction = this.transport.current?.();
    } catch {
      // An observer may not throw. Each send asks again, and its caller gets the error.
    }
  }

  /** `idle` does not wait for an open transaction, but `stop` does. */
  stopping(): void {
    for (let count = this.#uncommitted.size; count > 0; count--) this.parts.activity.begin();
  }

  stopped(): void {
    for (const end of this.#uncommitted) end(undefined);
  }

  #transactionOf({ options, sender, caller, envelope }: SendCall): unknown {
    const { baggage } = envelope.metadata;
    const current = this.transport.current?.() ?? undefined;
    const attempt = sender ?? (caller === null ? undefined : (caller ?? enclosingAttempt()));
    const isFromBus = caller === null || attempt !== undefined;
    const isOwn =
      current !== undefined &&
      current !== baggage[SENDERS_TRANSACTION] &&
      !(isFromBus && current === this.#startersTransaction);
    if (isOwn) envelope.set({ baggage: mergeBaggage(baggage, { [SENDERS_TRANSACTION]: current }) });
    if (options?.transaction !== undefined) return options.transaction;
    if (isOwn) return current;
    if (!attempt?.ended) return sender?.transaction;
    if (attempt.transaction === undefined) return undefined;
    throw new PulseBusError(
      'INVALID_TRANSACTION',
      'The attempt that sends this pulse has failed or timed out, and its transaction was rolled back. Await each send, and stop when context.signal aborts.',
    );
  }

  #send(call: SendCall, route: Route, transaction: unknown): Promise<void> {
    const { promise, resolve, reject } = deferred();
    const expectEnd = this.#prepareAcceptance(call, route);
    let end: ((committed: boolean) => void) | undefined;
    const store: Store = (session, outgoing) =>
      session.transactions!.send(outgoing, transaction, (committed) => end?.(committed));
    const stored = (flows: number): void => {
      end = expectEnd(flows);
      resolve();
    };
    const { envelope, delayMs } = call;
    this.parts.transportSender.store(envelope, route, delayMs, { stored, failed: reject }, store);
    return promise;
  }

  /** Call it in the sender's async context, its result once the pulse is stored, and that one's at the end. */
  #prepareAcceptance(
    call: SendCall,
    route: Route,
  ): (storedFor: number) => (committed: boolean | undefined) => void {
    const { lifecycle, overflow, activity, contexts, acceptor } = this.parts;
    const { envelope } = call;
    const deliveries = prepare(envelope, route.lanes);
    const context = contexts.ofCaller();
    const dueAt = performance.now() + call.delayMs;
    const accept = (storedFor: number): void => {
      call.options = { delayMs: Math.max(0, dueAt - performance.now()) };
      if (acceptor.accept(call, route, deliveries, storedFor))
        acceptor.followSignal(envelope, deliveries);
      else acceptor.deadLetter(envelope, channelClosedError());
    };

    return (storedFor) => {
      const { chain } = envelope.metadata;
      const holdsChain = chain?.hold();
      const end = (committed: boolean | undefined): void => {
        if (!this.#uncommitted.delete(end)) return;
        // A hook may call `stop` meanwhile, which no longer counts this one.
        const isWaitedFor = lifecycle.isStopping;
        overflow.releaseUncommitted();
        if (committed) runIn(context, () => accept(storedFor));
        if (committed === undefined)
          for (const lane of route.lanes) acceptor.deadLetter(envelope, stillOpenError(), lane);
        if (holdsChain) chain!.release();
        if (isWaitedFor) activity.end();
      };
      this.#uncommitted.add(end);
      overflow.holdUncommitted();
      if (lifecycle.isStopping) activity.begin();
      return end;
    };
  }
}

function stillOpenError(): PulseBusError {
  return new PulseBusError(
    'BUS_CLOSED',
    'The bus stopped while the transaction that sent the pulse was still open. Check whether it committed before you send the pulse again.',
  );
}
