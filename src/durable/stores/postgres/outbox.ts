import { randomUUID } from 'node:crypto';
import type { OutgoingMessage, TransactionalSender } from '../../../bus/contracts/transport';
import { PulseBusError } from '../../../core/errors';
import { nameOf, typeOf } from '../../../pulse/pulse';
import { abortedTransaction, executorOf, notInTransaction, type Execute } from './clients';
import type { CommitWatcher } from './commit-watcher';
import { ABORTED_TRANSACTION, driverErrorOf, isConnectionLost } from './errors';
import { PROBE_SETTING } from './format';
import type { SessionParts } from './parts';
import { sendRowOf, windowOf, type FlowCounts } from './send-row';

const PROBE = `SELECT set_config('${PROBE_SETTING}', 'on', true) AS probe`;

interface Stored {
  readonly refused?: 'transaction' | 'database';
  readonly xid: string;
  readonly flows: FlowCounts;
}

/** Stores pulses in their senders' transactions. */
export class Outbox implements TransactionalSender {
  /** The id of the transport's schema, from `start` on. */
  installation = '';

  constructor(
    private readonly parts: Pick<SessionParts, 'database' | 'settings' | 'pulses'>,
    private readonly watcher: CommitWatcher,
    private readonly onCommitted: (outgoing: OutgoingMessage) => void,
  ) {}

  async send(
    outgoing: OutgoingMessage,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<number> {
    const execute = executorOf(transaction);
    // A pulse for flows in memory alone is not stored, so it need not be storable.
    const isStored = outgoing.isPublished || outgoing.targets.length > 0;
    const row = isStored ? sendRowOf(outgoing, this.parts) : '';
    const marker = randomUUID();
    const { installation } = this;
    const head = { installation, marker, sender: this.watcher.id, window_ms: windowOf(this.parts) };
    const request = `${JSON.stringify(head).slice(0, -1)},"pulses":[${row}]}`;

    const what = `store ${nameOf(typeOf(outgoing.message.pulse))} in its transaction`;
    const { xid, flows } = await this.parts.database.wait(what, this.#store(execute, request));
    this.watcher.watch(xid, marker, (committed) => {
      if (committed) this.onCommitted(outgoing);
      onEnd(committed);
    });
    return flows?.[1] ?? 0;
  }

  flush(): Promise<void> {
    return this.watcher.flush();
  }

  async #store(execute: Execute, request: string): Promise<Stored> {
    const text = `SELECT ${this.parts.database.schema}.pulsebus_send_in_transaction($1::text::jsonb)::text AS stored`;
    const store = async (): Promise<Stored> => {
      const [row] = await execute<{ stored: string }>(text, [request]);
      if (row) return JSON.parse(row.stored) as Stored;
      throw notInTransaction('It gave no rows, where executeSql must resolve with { rows }.');
    };
    let stored: Stored;
    try {
      // Both start at once, so that a commit which does not wait for the send still comes after them.
      [, stored] = await Promise.all([execute(PROBE), store()]);
      // A client may have run the two out of order.
      if (stored.refused === 'transaction') stored = await store();
    } catch (error) {
      throw explain(error);
    }
    if (!stored.refused) return stored;
    if (stored.refused === 'transaction')
      throw notInTransaction('It is a pool, or its transaction has ended or not begun.');
    throw new PulseBusError(
      'INVALID_TRANSACTION',
      `The "transaction" is in another database than the transport's. Give both the same one, or use deferSends.`,
    );
  }
}

function explain(error: unknown): unknown {
  if (error instanceof PulseBusError || isConnectionLost(error)) return error;
  const { code = '', message } = driverErrorOf(error);
  if (code === ABORTED_TRANSACTION) return abortedTransaction();
  // An error with no SQLSTATE is the client's own, which says that the transaction is over.
  const isFromServer = /^(?!P[1-9])[\dA-Z]{5}$/.test(code);
  return isFromServer ? error : notInTransaction(`Its client says: ${message.trim()}`);
}
