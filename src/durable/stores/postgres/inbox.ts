import type { Pool, PoolClient } from 'pg';
import { onAbort } from '../../../core/abort';
import { PulseBusError } from '../../../core/errors';
import { invalidOption } from '../../../core/options';
import { deferred, noop } from '../../../core/promises';
import { Waiters } from '../../../core/collections/waiters';
import { AttemptInterrupted } from '../../../bus/contracts/transport';
import { abortedTransaction, executorOf, notInTransaction, type Execute } from './clients';
import {
  ABORTED_TRANSACTION,
  driverErrorOf,
  isConflict,
  isConnectionLost,
  NO_TRANSACTION,
} from './errors';
import { claimOf, type Job } from './job';
import type { SessionParts } from './parts';

type Work = (transaction: unknown) => unknown;

/** What became of an attempt's transaction. */
export interface InboxAttempt {
  readonly queue: string;
  readonly jobs: readonly Job[];
  /** `'broken'`: its connection was lost. `'unopened'`: there was no connection to be had. */
  state: 'unopened' | 'open' | 'broken' | 'committed';
}

/** Runs the attempts of transactional flows, each in a transaction that also deletes its jobs. */
export class Inbox {
  /** How many attempts may run at once. One connection is left for all else. */
  readonly limit: number;
  #running = 0;
  readonly #waiting = new Waiters();
  /** Whether `transactions.run` has been seen to open a transaction. */
  #isRunChecked = false;

  constructor(
    private readonly parts: Pick<SessionParts, 'database' | 'settings' | 'boss'>,
    private readonly pool: Pool,
  ) {
    this.limit = parts.settings.transactions.run ? Infinity : Math.max(pool.options.max - 1, 1);
  }

  /** Waits until fewer than `limit` run, which an attempt's timeout should not count. */
  async enter(): Promise<void> {
    if (this.#running < this.limit) this.#running++;
    else await this.#waiting.wait();
  }

  leave(): void {
    if (this.#waiting.size > 0) this.#waiting.shift()!.resolve();
    else this.#running--;
  }

  async run(attempt: InboxAttempt, work: Work, signal: AbortSignal): Promise<unknown> {
    const { transactions } = this.parts.settings;
    // The name lets another process find the transaction, if this one freezes with locks held.
    const label = `SET LOCAL application_name = 'pulsebus ${claimOf(attempt.jobs[0]!)}'`;
    let result: { value: unknown } | undefined;
    let flowError: { error: unknown } | undefined;
    const inside = async (transaction: unknown): Promise<unknown> => {
      result = flowError = undefined;
      const execute = executorOf(transaction);
      if (transactions.run) await this.#prepare(execute, label);
      attempt.state = 'open';
      signal.throwIfAborted();
      let value: unknown;
      try {
        value = await this.#untilAborted(() => work(transaction), execute, signal);
      } catch (error) {
        if (!signal.aborted && (await isBroken(execute, error))) attempt.state = 'broken';
        flowError = { error };
        throw error;
      }
      await this.#deleteJobs(attempt, execute);
      signal.throwIfAborted();
      result = { value };
      return value;
    };
    try {
      await (transactions.run ? transactions.run(inside) : this.#onClient(inside, label, signal));
      if (!result) throw flowError ? flowError.error : unfinishedRun();
    } catch (error) {
      // The failure of a rollback must not hide why there was one.
      if (flowError && attempt.state !== 'broken') throw flowError.error;
      if (attempt.state === 'open' && isConnectionLost(error)) attempt.state = 'broken';
      const isPassing = attempt.state === 'broken' || isConnectionLost(error) || isConflict(error);
      throw isPassing ? new AttemptInterrupted() : error;
    }
    attempt.state = 'committed';
    return result.value;
  }

  async #prepare(execute: Execute, label: string): Promise<void> {
    if (!this.#isRunChecked) {
      const lock = `LOCK TABLE ${this.parts.database.schema}.pulsebus_format IN ACCESS SHARE MODE`;
      await execute(lock).catch((error) => {
        if (driverErrorOf(error).code !== NO_TRANSACTION) throw error;
        throw notInTransaction('"transactions.run" gave it to its callback.');
      });
      this.#isRunChecked = true;
    }
    await execute(label);
  }

  /** As `work`, but if `signal` aborts, nothing that it has written or goes on to write can commit. */
  async #untilAborted(
    work: () => unknown,
    execute: Execute,
    signal: AbortSignal,
  ): Promise<unknown> {
    const { database, settings } = this.parts;
    const { promise, resolve, reject } = deferred<unknown>();
    const unsubscribe = onAbort(signal, reject);
    const working = new Promise((resolveWork) => resolveWork(work()));
    working.then(resolve, reject);
    try {
      return await promise;
    } catch (error) {
      if (!signal.aborted || !settings.transactions.run) throw error;
      // After a rollback, some clients would run the flow's late statements outside the transaction.
      // So it is made to fail, which frees its locks, and kept for a while.
      execute(`SELECT 'pulsebus: the attempt was cut short'::int`).catch(noop);
      await database.within(working, settings.redeliverAfterMs).catch(noop);
      throw error;
    } finally {
      unsubscribe();
    }
  }

  async #deleteJobs({ queue, jobs }: InboxAttempt, execute: Execute): Promise<void> {
    // Clients differ in how they pass an array, but all pass text. These hold only ids and counts.
    const asText = (value: unknown): string =>
      Array.isArray(value) ? `{${value.join()}}` : String(value);
    let deleted = 0;
    const executeSql = async (text: string, values: unknown[] = []): Promise<{ rows: Row[] }> => {
      const rows = await execute<Row>(text.replace(/(\$\d+)::/g, '$1::text::'), values.map(asText));
      deleted = Number(rows[0]?.count);
      return { rows };
    };
    await this.parts.boss.deleteJob(queue, [...jobs], { db: { executeSql } }).catch((error) => {
      throw driverErrorOf(error).code === ABORTED_TRANSACTION ? abortedTransaction() : error;
    });
    // Another process has been given a job, so this attempt must leave no trace.
    if (deleted !== jobs.length) throw new AttemptInterrupted();
  }

  async #onClient(inside: Work, label: string, signal: AbortSignal): Promise<void> {
    const client = (await this.pool.connect()).on('error', noop);
    const { handle, revoke } = lend(client);
    let isReusable = false;
    let isReleased = false;
    const release = (): void => {
      if (isReleased) return;
      isReleased = true;
      revoke();
      client.off('error', noop).release(!isReusable);
    };
    // Closing the connection rolls back, also behind a statement that is still running.
    const unsubscribe = signal.aborted ? noop : onAbort(signal, release);
    try {
      await client.query(`BEGIN; ${label}`);
      await inside(handle);
      revoke();
      await client.query('COMMIT');
      isReusable = true;
    } catch (error) {
      revoke();
      if (!isReleased) isReusable = await client.query('ROLLBACK').then(Boolean, () => false);
      throw error;
    } finally {
      unsubscribe();
      release();
    }
  }
}

interface Row {
  readonly count: unknown;
}

/** The client as a flow gets it: its statements fail once the attempt is over. */
function lend(client: PoolClient): { handle: PoolClient; revoke: () => void } {
  let isRevoked = false;
  const query = (...args: Parameters<PoolClient['query']>): unknown => {
    if (!isRevoked) return client.query(...args);
    const message = 'The attempt is over, and its transaction too. Await each statement.';
    return Promise.reject(new PulseBusError('INVALID_TRANSACTION', message));
  };
  const own = { query: { value: query }, release: { value: noop } };
  return { handle: Object.create(client, own) as PoolClient, revoke: () => (isRevoked = true) };
}

/** Whether the flow failed because its transaction's connection, and not some other, was lost. */
function isBroken(execute: Execute, flowError: unknown): Promise<boolean> {
  return execute('SELECT 1').then(
    () => false,
    (error) =>
      driverErrorOf(error).code !== ABORTED_TRANSACTION &&
      (isConnectionLost(error) || isConnectionLost(flowError)),
  );
}

function unfinishedRun(): PulseBusError {
  const problem = '"transactions.run" resolved before its callback had. Return its promise.';
  return invalidOption('postgresTransport', problem);
}
