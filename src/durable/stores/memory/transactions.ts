import { AsyncLocalStorage } from 'node:async_hooks';
import { onAbort } from '../../../core/abort';
import { PulseBusError } from '../../../core/errors';
import { setImmediate } from '../../../core/real-timers';
import type { TransportSettings } from '../../engine/options';
import type { Change } from '../../store/filters';
import type { Claim } from '../../store/rows';
import {
  TransactionTrouble,
  type Effects,
  type LogEntry,
  type LogRequest,
  type TransactionalAttempt,
  type Transactions,
  type Unit,
  type Written,
} from '../../store/transactions';
import type { Database } from './database';
import type { MemoryRow } from './queue';
import { upToBytes } from './store';

/** The handle that `transaction` gives to its work. Its writes wait here until it commits. */
class Transaction {
  writes: { effects: Effects; onEnd: (committed: boolean) => void }[] | undefined = [];
  /** The rows that it has added. */
  draft: Database | undefined;
  /** The committed rows that it has cancelled. */
  readonly cancelled = new Set<MemoryRow>();
}

/** Opens a transaction of the application's own, and calls `work` with its handle. */
export type RunTransaction = (
  work: (transaction: unknown) => Promise<unknown>,
) => PromiseLike<unknown>;

/* eslint-disable @typescript-eslint/require-await -- a store answers with promises, and its errors are rejections */
/** The transactions of a database in memory. */
export class MemoryTransactions implements Transactions {
  readonly maxAttempts = Infinity;
  readonly #current = new AsyncLocalStorage<Transaction>();
  #announced: Promise<void> = Promise.resolve();

  constructor(
    private readonly database: Database,
    private readonly settings: TransportSettings,
    private readonly runOwn: RunTransaction | undefined,
  ) {}

  /** @param beforeCommit Adds to the commit, or throws to roll back. */
  async transaction<T>(
    work: (handle: unknown) => T | PromiseLike<T>,
    beforeCommit?: () => void,
  ): Promise<T> {
    const transaction = new Transaction();
    let committed = false;
    try {
      // Awaited inside, since a query builder begins its work only when `then` is called.
      const value = await this.#current.run(transaction, async () => await work(transaction));
      beforeCommit?.();
      for (const { effects } of transaction.writes!) this.#apply(effects);
      committed = true;
      return value;
    } finally {
      const writes = transaction.writes!;
      transaction.writes = undefined;
      if (writes.length > 0) {
        const turn = new Promise((resolve) => setImmediate(resolve));
        await (this.#announced = turn.then(() => writes.forEach(({ onEnd }) => onEnd(committed))));
      }
    }
  }

  async write(
    effects: Effects,
    handle: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<Written> {
    const transaction = handle instanceof Transaction ? handle : this.#current.getStore();
    if (!transaction?.writes) {
      throw new PulseBusError(
        'INVALID_TRANSACTION',
        'The "transaction" is not open. With memoryTransport, wrap it in transport.transaction(…), and await the send before that ends.',
      );
    }
    const { database, settings } = this;
    const { writes, cancelled } = transaction;
    const draft = (transaction.draft ??= database.draft());
    const tryChanging = ({ filter, action }: Change): number => {
      const committed = database.select(filter).filter((row) => !cancelled.has(row));
      if (action.kind === 'cancel') for (const row of committed) cancelled.add(row);
      return committed.length + draft.select(filter).filter((row) => draft.act(row, action)).length;
    };
    writes.push({ effects, onEnd });
    const { changes = [], pulses = [] } = effects;
    return {
      changed: changes.map(tryChanging),
      added: pulses.map((pulse) => database.add(pulse, settings.duplicateWindowMs, draft)),
    };
  }

  flush(): Promise<void> {
    return this.#announced;
  }

  async run({ claims, signal, ...attempt }: TransactionalAttempt): Promise<unknown> {
    const { database, runOwn } = this;
    let result: { value: unknown } | undefined;
    let hasOpened = false;
    const inside = async (handle: unknown): Promise<unknown> => {
      hasOpened = true;
      signal.throwIfAborted();
      const value = await new Promise((resolve, reject) => {
        const unsubscribe = onAbort(signal, reject);
        void new Promise((go) => go(attempt.work(handle)))
          .then(resolve, reject)
          .finally(unsubscribe);
      });
      if (!this.#holds(claims)) throw new TransactionTrouble('lost');
      attempt.committing();
      result = { value };
      return value;
    };
    // Once the application's own transaction has committed, this one must follow.
    const end = (): void => {
      if (!result)
        throw new PulseBusError(
          'INVALID_OPTION',
          '"transactions.run" resolved before its callback had. Return its promise.',
        );
      if (!runOwn && !this.#holds(claims)) throw new TransactionTrouble('lost');
      for (const row of claims.flatMap((claim) => database.rowOf(claim) ?? []))
        database.end(row, 'handled');
    };
    await this.transaction((handle) => (runOwn ? runOwn(inside) : inside(handle)), end).catch(
      (error) => {
        throw hasOpened || error instanceof PulseBusError
          ? error
          : new TransactionTrouble('unopened', error);
      },
    );
    return result!.value;
  }

  async commit(units: readonly Unit[]): Promise<boolean[]> {
    const { database, settings } = this;
    return units.map(({ settlements, appends = [], ...effects }) => {
      const isTaken = appends.some(({ log, place }) => database.logs.get(log)?.has(place));
      if (isTaken || !this.#holds(settlements.map(({ claim }) => claim))) return false;
      for (const settlement of settlements) database.settle(settlement, settings.maxDeadLetters);
      this.#apply(effects);
      for (const { log, place, text } of appends)
        database.logs.set(
          log,
          (database.logs.get(log) ?? new Map<number, string>()).set(place, text),
        );
      return true;
    });
  }

  async setKeys(_flow: string, keys: readonly { id: string; key: string }[]): Promise<void> {
    for (const { id, key } of keys) {
      const row = this.database.rowOf({ id });
      if (row && row.key === undefined) this.database.update(row, { key });
    }
  }

  async readLog({ log, after, limit, bytes }: LogRequest): Promise<LogEntry[]> {
    const all = [...(this.database.logs.get(log) ?? [])]
      .map(([place, text]) => ({ log, place, text }))
      .sort((a, b) => a.place - b.place);
    if (after === 'last') return all.slice(-1);
    return upToBytes(all.filter(({ place }) => place > after).slice(0, limit), bytes);
  }

  #holds(claims: readonly Claim[]): boolean {
    return claims.every((claim) => {
      const row = this.database.heldRow(claim);
      return row !== undefined && row.ending === undefined;
    });
  }

  #apply({ changes = [], pulses = [], records = [] }: Effects): void {
    const { database, settings } = this;
    for (const { filter, action } of changes)
      for (const row of database.select(filter)) database.act(row, action);
    for (const pulse of pulses) database.add(pulse, settings.duplicateWindowMs);
    for (const record of records) database.records.write(record);
  }
}
