import type { Transport } from '../../bus/contracts/transport';
import { currentBaggage } from '../../bus/delivery/async-context';
import type { Attempt } from '../../bus/delivery/attempt';
import { enclosingAttempt, rememberEndedAttempts } from '../../bus/delivery/attempt-storage';
import { mergeBaggage } from '../../bus/delivery/baggage';
import type { SendCall } from '../../bus/delivery/send-call';
import type { BusObserver } from '../../bus/reporting/observers';
import { PulseBusError } from '../../core/errors';
import { immediate } from '../../core/options';

export type Transactions = NonNullable<Transport['transactions']>;

/** The transaction that was current where a pulse was sent. Its flows inherit the context that holds it. */
const SENDERS_TRANSACTION = Symbol('pulsebus.sendersTransaction');

/** Those of the running buses whose transports have `transactions.current`. */
const running = new Set<CurrentTransaction>();

/** The caller's transaction, if the transport has a way to find it. Throws what `current` throws. */
export function currentOf(transactions: Transactions | undefined): unknown {
  return immediate('transactions.current', transactions?.current?.()) ?? undefined;
}

/** The caller's transaction on each running bus's transport. */
export function currentTransactions(): Map<Transactions, unknown> | undefined {
  if (running.size === 0) return undefined;
  return new Map(Array.from(running, (one) => [one.transactions, one.peek()]));
}

/** Gives a send that names no transaction the one that it is made in: its caller's, or its attempt's. */
export class CurrentTransaction implements BusObserver {
  /** The one that `start` was called in. Schedules and durable flows keep that context for good. */
  #startersTransaction: unknown;

  constructor(readonly transactions: Transactions) {
    // A send that outlives its attempt must not pass for an outside one.
    rememberEndedAttempts();
  }

  /** Sets the call's `transaction` option. A call that waits for flows joins none. */
  join(call: SendCall): void {
    const transaction = call.isDetached ? undefined : this.#transactionOf(call);
    if (transaction !== undefined && (call.method === 'send' || call.method === 'trySend'))
      call.options = { ...call.options, transaction };
  }

  /** The transaction that a send would join, for a call that is none. `given` is its own option. */
  ofCaller(given: unknown, sender: Attempt | undefined): unknown {
    return this.#transactionOf({ options: { transaction: given }, sender });
  }

  /** Gives nothing if `current` throws. Each send asks again, and its caller gets the error. */
  peek(): unknown {
    try {
      return currentOf(this.transactions);
    } catch {
      return undefined;
    }
  }

  started(): void {
    this.#startersTransaction = this.peek();
    if (this.transactions.current) running.add(this);
  }

  stopped(): void {
    running.delete(this);
  }

  #transactionOf({ options, sender, caller, envelope }: Partial<SendCall>): unknown {
    const baggage = envelope?.metadata.baggage ?? currentBaggage();
    const current = currentOf(this.transactions);
    const attempt = sender ?? (caller === null ? undefined : (caller ?? enclosingAttempt()));
    const isFromBus = caller === null || attempt !== undefined;
    const isOwn =
      current !== undefined &&
      current !== baggage[SENDERS_TRANSACTION] &&
      !(isFromBus && current === this.#startersTransaction);
    if (isOwn)
      envelope?.set({ baggage: mergeBaggage(baggage, { [SENDERS_TRANSACTION]: current }) });
    if (options?.transaction !== undefined) return options.transaction;
    if (isOwn) return current;
    if (!attempt?.ended) return sender?.transaction;
    if (attempt.transaction === undefined) return undefined;
    throw new PulseBusError(
      'INVALID_TRANSACTION',
      'The attempt that makes this call has failed or timed out, and its transaction was rolled back. Await each send and cancel, and stop when context.signal aborts.',
    );
  }
}
