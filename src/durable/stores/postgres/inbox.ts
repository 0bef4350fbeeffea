import type { PoolClient } from 'pg';
import { onAbort } from '../../../core/abort';
import { Deadline } from '../../../core/deadline';
import { PulseBusError } from '../../../core/errors';
import { invalidOption } from '../../../core/options';
import { noop } from '../../../core/promises';
import { TransactionTrouble, type TransactionalAttempt } from '../../store/transactions';
import type { PostgresClaim } from './answers';
import { abortedTransaction, executorOf, notInTransaction, type Execute } from './clients';
import { query, type Database } from './database';
import {
  ABORTED_TRANSACTION,
  CLAIM_LOST,
  driverErrorOf,
  isConflict,
  isConnectionLost,
  isFromServer,
  NO_TRANSACTION,
  READ_ONLY,
} from './errors';
import type { Listener } from './listener';
import type { Settings } from './options';

/** After a read-only connection, the application's pool may give out others for this long. */
const DOUBT_MS = 600_000;

/** How far one attempt has got. */
interface Progress {
  phase: 'opening' | 'working' | 'ending' | 'committing';
  value?: unknown;
  /** Whether the client has left the transaction, so that a statement would run outside it. */
  isOver?: boolean;
  /** Why the callback failed. The failure of a rollback must not hide it. */
  failure?: { readonly error: unknown } | undefined;
  /** The server's reason for ending the connection, which later statements are not told. */
  lostBecause?: unknown;
}

/** Runs the attempts of transactional flows, each in a transaction that also deletes its rows. */
export class Inbox {
  /** The `role` setting of the store's own connections, as an SQL literal. It is known from `open` on. */
  role = `'none'`;
  /** Whether `transactions.run` has been seen to open a transaction. */
  #isRunChecked = false;
  #doubtsUntil = 0;

  constructor(
    private readonly settings: Settings,
    private readonly database: Database,
    private readonly listener: Listener,
  ) {}

  async run(attempt: TransactionalAttempt): Promise<unknown> {
    const progress: Progress = { phase: 'opening' };
    try {
      await (this.settings.transactions.run
        ? this.#inApplicationClient(attempt, progress)
        : this.#inOwnClient(attempt, progress));
      if (progress.phase !== 'committing' || progress.failure) throw unfinishedRun();
      return progress.value;
    } catch (error) {
      throw this.#blame(progress.failure ? progress.failure.error : error, progress);
    }
  }

  /** Gives the flow's own error, or else a `TransactionTrouble`. */
  #blame(error: unknown, { phase, lostBecause }: Progress): unknown {
    if (error instanceof TransactionTrouble) return error;
    const { code } = driverErrorOf(error);
    if (code === READ_ONLY) this.#doubtsUntil = performance.now() + DOUBT_MS;
    if (phase === 'opening')
      return error instanceof PulseBusError ? error : new TransactionTrouble('unopened', error);
    if (lostBecause) return new TransactionTrouble('broken', lostBecause);
    if (isConflict(error)) return new TransactionTrouble('conflict', error);
    if (code === READ_ONLY) return new TransactionTrouble('broken', error);
    if (phase === 'working') return error;
    if (code === CLAIM_LOST) return new TransactionTrouble('lost', error);
    if (code === ABORTED_TRANSACTION) return abortedTransaction();
    // A commit can also fail for the flow's writes, as with a deferred constraint.
    const isOurs = phase === 'ending' && isFromServer(error);
    return isOurs || isConnectionLost(error) ? new TransactionTrouble('broken', error) : error;
  }

  /** Runs the flow, and ends its claims. The commit follows. */
  async #inside(
    attempt: TransactionalAttempt,
    progress: Progress,
    execute: Execute,
    work: () => unknown,
  ): Promise<unknown> {
    const { signal } = attempt;
    try {
      signal.throwIfAborted();
      progress.phase = 'working';
      progress.value = await work();
      signal.throwIfAborted();
      if (progress.isOver) throw unfinishedRun();
      progress.phase = 'ending';
      await execute(this.#finishing(attempt.claims as readonly PostgresClaim[]));
      signal.throwIfAborted();
    } catch (error) {
      progress.failure = { error };
      if (progress.phase === 'working' && !signal.aborted && !progress.isOver)
        progress.lostBecause ??= await lossOf(execute, error);
      throw error;
    }
    progress.phase = 'committing';
    attempt.committing();
    return progress.value;
  }

  /** The flow may have taken a role that has no rights here. It gets that back for its deferred triggers. */
  #finishing(claims: readonly PostgresClaim[]): string {
    const { schema } = this.database;
    const tokens = claims.map(({ token }) => token).join();
    const addresses = claims.map(({ address }) => `"${address}"`).join();
    return `DO $pulsebus$ DECLARE taken text; BEGIN
      IF (CASE WHEN has_schema_privilege('${this.settings.schema}', 'USAGE')
        THEN NOT has_table_privilege('${schema}.pulsebus_pulse', 'DELETE') ELSE true END)
      THEN taken := current_setting('role'); PERFORM set_config('role', ${this.role}, true); END IF;
      PERFORM ${schema}.pulsebus_finish('{${tokens}}', '{${addresses}}');
      IF taken IS NOT NULL THEN PERFORM set_config('role', taken, true); END IF;
    END $pulsebus$`;
  }

  async #inOwnClient(attempt: TransactionalAttempt, progress: Progress): Promise<void> {
    const { connections } = this.database;
    const client = await connections.pool.connect();
    if (attempt.signal.aborted) {
      client.release();
      throw attempt.signal.reason;
    }
    const noteLoss = (error: Error): void => void (progress.lostBecause ??= error);
    client.on('error', noteLoss);
    const { handle, revoke } = lend(client);
    const unsubscribe = onAbort(attempt.signal, () => {
      revoke();
      connections.discard(client);
      // The server may not hear that the connection is closed, and would keep its locks.
      this.#interrupt(attempt, true);
    });
    let isReusable = false;
    try {
      checkWritable(await query(client, `BEGIN; ${labelOf(attempt)}; ${SHOW_READ_ONLY}`));
      const work = (): unknown => untilAborted(attempt, handle).finally(revoke);
      await this.#inside(attempt, progress, executorOf(client), work);
      await client.query('COMMIT');
      isReusable = true;
    } catch (error) {
      if (!attempt.signal.aborted && driverErrorOf(error).code !== READ_ONLY)
        isReusable = await client.query('ROLLBACK').then(Boolean, () => false);
      if (isConnectionLost(error) && progress.lostBecause && driverErrorOf(error).code)
        progress.lostBecause = error;
      throw error;
    } finally {
      unsubscribe();
      if (!attempt.signal.aborted) {
        if (isReusable) client.off('error', noteLoss);
        client.release(!isReusable);
      }
    }
  }

  async #inApplicationClient(attempt: TransactionalAttempt, progress: Progress): Promise<void> {
    const { signal } = attempt;
    const unsubscribe = onAbort(signal, () => {
      if (progress.phase !== 'opening') this.#interrupt(attempt, progress.phase !== 'working');
    });
    const inside = async (transaction: unknown): Promise<unknown> => {
      // The application's `run` may call this again, after a conflict.
      Object.assign(progress, { phase: 'opening', failure: undefined, lostBecause: undefined });
      const execute = executorOf(transaction);
      await this.#prepare(execute, attempt);
      const work = (): unknown => this.#workInApplicationClient(attempt, transaction, execute);
      return this.#inside(attempt, progress, execute, work);
    };
    try {
      await this.settings.transactions.run!(inside);
      if (progress.phase === 'opening') throw unfinishedRun();
    } catch (error) {
      // postgres.js gives up as soon as its connection is lost, while the flow may still be running.
      if (!progress.failure && isConnectionLost(error)) progress.lostBecause ??= error;
      throw error;
    } finally {
      progress.isOver = true;
      unsubscribe();
    }
  }

  /** None of these takes a snapshot, so the flow can still set its isolation level. */
  async #prepare(execute: Execute, attempt: TransactionalAttempt): Promise<void> {
    if (!this.#isRunChecked) {
      await execute('SAVEPOINT pulsebus').catch((error) => {
        if (driverErrorOf(error).code !== NO_TRANSACTION) throw error;
        throw notInTransaction('"transactions.run" gave it to its callback.');
      });
      await execute('RELEASE SAVEPOINT pulsebus');
      this.#isRunChecked = true;
    }
    await execute(labelOf(attempt));
    if (performance.now() < this.#doubtsUntil) checkWritable(await execute(SHOW_READ_ONLY));
  }

  /**
   * After a rollback, some clients would run the flow's late statements outside the transaction. So one
   * that is cut short is made to fail, which frees its locks, and is kept for a while.
   */
  async #workInApplicationClient(
    attempt: TransactionalAttempt,
    transaction: unknown,
    execute: Execute,
  ): Promise<unknown> {
    let working: unknown;
    const work = (): unknown => (working = attempt.work(transaction));
    try {
      return await untilAborted({ signal: attempt.signal, work }, transaction);
    } catch (error) {
      if (!attempt.signal.aborted) throw error;
      execute(`SELECT 'pulsebus: the attempt was cut short'::int`).catch(noop);
      const { redeliverAfterMs: timeoutMs } = this.settings;
      const deadline = new Deadline().limit({ timeoutMs, signal: this.database.closing });
      await deadline.meets(working).catch(noop);
      deadline.release();
      throw error;
    }
  }

  /** If this fails, the engine's own calls do too, and it reports them. */
  #interrupt({ claims }: TransactionalAttempt, ends: boolean): void {
    const request = { claim: claims[0]!.token, ends };
    this.database.own((call) => this.listener.ask('interrupt', request, call)).catch(noop);
  }
}

const SHOW_READ_ONLY = 'SHOW transaction_read_only';

/** The name lets any process find the transaction, if this one freezes with locks held. */
function labelOf({ claims }: TransactionalAttempt): string {
  return `SET LOCAL application_name = 'pulsebus ${claims[0]!.token}'`;
}

function checkWritable([shown]: readonly object[]): void {
  if (Object.values(shown ?? {})[0] !== 'on') return;
  const message = 'the connection is read-only (transaction_read_only is on)';
  throw Object.assign(new Error(message), { code: READ_ONLY });
}

function untilAborted(
  attempt: Pick<TransactionalAttempt, 'signal' | 'work'>,
  transaction: unknown,
): Promise<unknown> {
  let unsubscribe = noop;
  return new Promise((resolve, reject) => {
    unsubscribe = onAbort(attempt.signal, reject);
    Promise.resolve(attempt.work(transaction)).then(resolve, reject);
  }).finally(unsubscribe);
}

/** The client as a flow gets it: its statements fail once the attempt is over. */
function lend(client: PoolClient): { handle: PoolClient; revoke: () => void } {
  let isRevoked = false;
  const guarded = (...args: Parameters<PoolClient['query']>): unknown => {
    if (!isRevoked) return client.query(...args);
    const message = 'The attempt is over, and its transaction too. Await each statement.';
    return Promise.reject(new PulseBusError('INVALID_TRANSACTION', message));
  };
  const own = { query: { value: guarded }, release: { value: noop } };
  return { handle: Object.create(client, own) as PoolClient, revoke: () => (isRevoked = true) };
}

/** The reason, if the flow failed because its transaction's connection, and not some other, was lost. */
function lossOf(execute: Execute, flowError: unknown): Promise<unknown> {
  return execute('SELECT 1').then(noop, (error: unknown) =>
    driverErrorOf(error).code === ABORTED_TRANSACTION
      ? undefined
      : [flowError, error].find(isConnectionLost),
  );
}

function unfinishedRun(): PulseBusError {
  const problem = '"transactions.run" resolved before its callback had. Return its promise.';
  return invalidOption('postgresTransport', problem);
}
