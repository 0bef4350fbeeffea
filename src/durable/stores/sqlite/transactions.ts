import { onAbort } from '../../../core/abort';
import { PulseBusError } from '../../../core/errors';
import { setImmediate, setTimeout } from '../../../core/real-timers';
import type { Call } from '../../store/call';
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
import { ownTurn, type Access } from './access';
import { isHeldBy, setKeys } from './claims';
import { addAll } from './clean-up';
import { isStillOpen, type CommitWatcher } from './commit-watcher';
import { Connection } from './connection';
import { pathOf } from './database';
import { faultOf, isDiskFault } from './faults';
import { WRITE_NOTHING } from './format';
import { guarded } from './guard';
import { isDatabase } from './options';
import { append, isPlaceTaken, readLog, writeRecord } from './records';
import { STEP, type Rows } from './rows';
import { change } from './search';
import { settle } from './settling';

/** How long an attempt tries for the file's lock before the engine is told, and the pause between tries. */
const LOCK = { patienceMs: 1000, pauseMs: 2 };

const WAITED =
  'A transactional flow on SQLite waited for I/O, a timer, or a send that is not in its transaction, so it was rolled back. It holds the only write lock, and may await nothing but the sends in its transaction. Move the rest to a flow that is not transactional.';

export class SqliteTransactions implements Transactions {
  readonly maxAttempts = 1;
  /** The connection behind each handle that a send has named. It throws if an attempt has ended. */
  readonly #connections = new WeakMap<object, () => Connection>();

  constructor(
    private readonly access: Access,
    private readonly watcher: CommitWatcher,
  ) {}

  write(
    effects: Effects,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<Written> {
    return new Promise((resolve) => {
      const sql = this.#connectionOf(transaction);
      sql.run('SAVEPOINT pulsebus');
      try {
        // SQLite lets a transaction wait for the lock, as its owner has set, only if it has not yet read.
        sql.run(WRITE_NOTHING);
        const rows = this.access.rowsOn(sql);
        const written = apply(rows, effects);
        this.watcher.watch({ number: this.watcher.mark(rows), rows, onEnd });
        resolve(written);
      } catch (error) {
        if (sql.isInTransaction) sql.run('ROLLBACK TO pulsebus');
        throw error;
      } finally {
        if (sql.isInTransaction) sql.run('RELEASE pulsebus');
      }
    });
  }

  async flush(): Promise<void> {
    await ownTurn();
    this.watcher.look();
  }

  async run(attempt: TransactionalAttempt): Promise<unknown> {
    for (let waitedMs = 0; ; waitedMs += LOCK.pauseMs) {
      try {
        return await this.#runInOneTurn(attempt);
      } catch (error) {
        const isUnopened = error instanceof TransactionTrouble && error.kind === 'unopened';
        if (!isUnopened || faultOf(error.cause).kind !== 'conflict' || waitedMs >= LOCK.patienceMs)
          throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, LOCK.pauseMs));
    }
  }

  commit(units: readonly Unit[], call: Call): Promise<boolean[]> {
    return this.access.write(call, (rows) =>
      units.map(({ settlements, appends = [], ...effects }) => {
        const isStale =
          !settlements.every(({ claim }) => isLive(rows, claim)) ||
          appends.some((entry) => isPlaceTaken(rows, entry));
        if (isStale) return false;
        for (const settlement of settlements) settle(rows, settlement);
        apply(rows, effects);
        for (const entry of appends) append(rows, entry);
        return true;
      }),
    );
  }

  setKeys(flow: string, keys: readonly { id: string; key: string }[], call: Call): Promise<void> {
    return this.access.write(call, (rows) => setKeys(rows, flow, keys));
  }

  readLog(request: LogRequest): Promise<LogEntry[]> {
    return this.access.read((rows) => readLog(rows, request));
  }

  /**
   * Between two immediates that are set together, Node runs only the promises that the first has
   * started. So the transaction begins in the first, and is over by the second, whatever the flow does.
   * No other code of the application can write while it is open.
   */
  #runInOneTurn(attempt: TransactionalAttempt): Promise<unknown> {
    const turn = new AbortController();
    return new Promise((resolve, reject) => {
      let hasEnded = false;
      setImmediate(() => {
        const running = this.#transact(attempt, turn.signal);
        void running.then(resolve, reject).finally(() => (hasEnded = true));
      });
      setImmediate(() => hasEnded || turn.abort(invalidTransaction(WAITED)));
    });
  }

  async #transact(attempt: TransactionalAttempt, turn: AbortSignal): Promise<unknown> {
    const { claims, signal } = attempt;
    signal.throwIfAborted();
    const { sql } = orTrouble('unopened', () => this.access.database);
    orTrouble('unopened', () => sql.alone(() => sql.run('BEGIN IMMEDIATE')));
    let isOver = false;
    const check = (): Connection => {
      if (!isOver && isStillOpen(sql)) return sql;
      throw invalidTransaction(
        turn.aborted
          ? WAITED
          : "The flow's transaction has ended. A flow must neither end it, nor keep it for later.",
      );
    };
    const stops: (() => void)[] = [];
    const iterators = new Set<Iterator<unknown>>();
    try {
      const rows = orTrouble('unopened', () => this.access.rowsOn(sql));
      if (!claims.every((claim) => isLive(rows, claim))) throw new TransactionTrouble('lost');
      const transaction = guarded(sql.handle, check, iterators);
      this.#connections.set(transaction, check);
      const value = await new Promise((resolve, reject) => {
        for (const each of [signal, turn]) stops.push(onAbort(each, reject));
        Promise.resolve(attempt.work(transaction)).then(resolve, reject);
      }).finally(() => iterators.forEach((iterator) => iterator.return?.()));
      signal.throwIfAborted();
      check();
      attempt.committing();
      orTrouble('broken', () => {
        for (const { id } of claims) rows.remove(rows.head(id)!, 'handled');
        sql.withoutWaiting(() => sql.run('COMMIT'));
      });
      this.access.announce(rows);
      return value;
    } catch (error) {
      throw isDiskFault(error) ? new TransactionTrouble('broken', error) : error;
    } finally {
      isOver = true;
      for (const stop of stops) stop();
      if (isStillOpen(sql)) sql.rollBack();
    }
  }

  #connectionOf(transaction: unknown): Connection {
    const own = this.access.database.sql;
    if (!isDatabase(transaction)) {
      throw invalidTransaction(
        'On SQLite the "transaction" is the database itself, of node:sqlite or better-sqlite3, while it has a transaction open. With Drizzle or Kysely, give the database that they use. TypeORM cannot be used, since its transactions share one connection and undo each other.',
      );
    }
    const known = transaction === own.handle ? own : this.#connections.get(transaction)?.();
    const sql = known ?? new Connection(transaction, true);
    if (!isStillOpen(sql))
      throw invalidTransaction(
        'The "transaction" is a database with no transaction open. It has ended, or not begun.',
      );
    if (known) return sql;
    if (!pathOf(own) || pathOf(sql) !== pathOf(own))
      throw invalidTransaction(
        `The "transaction" is in another database than the transport's. Give both the same one, or use deferSends.`,
      );
    if (libraryOf(sql) !== libraryOf(own))
      throw invalidTransaction(
        `The "transaction" is of another driver than the transport's, and two drivers in one process lose commits. Give the transport your connection, as { database }.`,
      );
    this.#connections.set(transaction, () => sql);
    return sql;
  }
}

function apply(rows: Rows, { changes = [], pulses = [], records = [] }: Effects): Written {
  const changed = changes.map((each) => {
    let total = 0;
    let after: string | undefined;
    do {
      const { count, next } = change(rows, each, { limit: STEP, after });
      total += count;
      after = next;
    } while (after);
    return total;
  });
  const added = addAll(rows, pulses);
  for (const record of records) writeRecord(rows, record);
  return { changed, added };
}

/** Whether the claim is still held, and nobody has decided how its row ends. */
function isLive(rows: Rows, claim: Claim): boolean {
  const row = rows.head(claim.id);
  return isHeldBy(row, claim) && row!.ending === undefined;
}

/** Tells one copy of SQLite from another, by its source and how it was built. */
function libraryOf(sql: Connection): string {
  return JSON.stringify([
    sql.value('SELECT sqlite_source_id()'),
    sql.all('PRAGMA compile_options'),
  ]);
}

function orTrouble<Result>(kind: TransactionTrouble['kind'], work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    const isConflict = kind === 'broken' && faultOf(error).kind === 'conflict';
    throw new TransactionTrouble(isConflict ? 'conflict' : kind, error);
  }
}

function invalidTransaction(message: string): PulseBusError {
  return new PulseBusError('INVALID_TRANSACTION', message);
}
