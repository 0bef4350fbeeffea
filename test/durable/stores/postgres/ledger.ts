import { Client } from 'pg';
import type { Conduit } from 'pulsebus';
import type { PostgresOptions } from 'pulsebus/postgres';
import { range } from '../../../support/async';
import { startBus } from '../../../support/bus';
import { startScript } from '../../../support/process';
import { Entry, Ledger, ledgerOptions } from './fixtures/ledger';
import type { usePostgres } from './support';

/** A keyed transactional flow, here or in other processes, on tables that are empty for each test. */
export function useLedger(postgres: ReturnType<typeof usePostgres>) {
  beforeEach(() =>
    postgres.rows(`DROP TABLE IF EXISTS balance, journal;
      CREATE TABLE balance (account int PRIMARY KEY, entries int);
      CREATE TABLE journal (line serial, account int, n int)`),
  );
  return {
    start: (options: Partial<PostgresOptions> = {}, flow = {}) =>
      startBus([[Ledger, { ...ledgerOptions, ...flow }]], postgres.bus(options)),

    spawn: (options: Partial<PostgresOptions>, ...args: (string | number)[]) =>
      startScript('test/durable/stores/postgres/fixtures/ledger.ts', [
        JSON.stringify({ ...postgres.recipe().options, ...options }),
        ...args.map(String),
      ]),

    /** Each account has the entries from 0 to `count`, once each and in order. */
    async expectJournal(accounts: number, count: number) {
      const rows = await postgres.rows(
        'SELECT array_agg(n ORDER BY line) AS ns FROM journal GROUP BY account',
      );
      expect(rows.map(({ ns }) => ns)).toEqual(range(accounts).map(() => range(count)));
    },
  };
}

/** Sends each account's entry `n` in one transaction, and beside it rolls back a wrong one. */
export async function post(conduit: Conduit, url: string, accounts: number, ns: number[], ms = 0) {
  const transaction = new Client(url);
  await transaction.connect();
  for (const n of ns) {
    await transaction.query('BEGIN');
    for (const account of range(accounts))
      await conduit.send(new Entry(account, n, ms), { transaction });
    await transaction.query('COMMIT; BEGIN');
    await conduit.send(new Entry(0, -1), { transaction });
    await transaction.query('ROLLBACK');
  }
  await transaction.end();
}
