// The shop runs the same SQL on SQLite and on PostgreSQL. A real service has one, and its ORM.
import { setTimeout } from 'node:timers/promises';
import { DatabaseSync, type DatabaseSyncInstance } from '@photostructure/sqlite';
import { Pool, type PoolClient } from 'pg';
import type { Transport } from 'pulsebus';
import { postgresTransport } from 'pulsebus/postgres';
import { sqliteTransport } from 'pulsebus/sqlite';
import { TABLES } from './entities';

const LOCK_TIMEOUT_MS = 5000;

/** The class is also the token to inject it by. */
export abstract class Database {
  /** It keeps the pulses beside the shop's tables, so the two can commit together. */
  abstract readonly transport: Transport;
  abstract transaction<T>(work: (transaction: unknown) => Promise<T>): Promise<T>;
  /** `transaction` is one that `transaction()` has opened, or a flow's. Each `?` takes a value. */
  abstract query<Row>(transaction: unknown, sql: string, ...values: unknown[]): Promise<Row[]>;
  abstract onApplicationShutdown(): unknown;
}

export function openDatabase(url: string): Database | Promise<Database> {
  return url.startsWith('sqlite:') ? openSqlite(url.slice('sqlite:'.length)) : openPostgres(url);
}

function openSqlite(file: string): Database {
  const database = new DatabaseSync(file, { timeout: LOCK_TIMEOUT_MS });
  database.exec(`PRAGMA journal_mode = WAL; ${TABLES}; PRAGMA busy_timeout = 0`);

  /** It waits for the lock with a timer, since SQLite's own wait would stop the event loop. */
  async function begin() {
    for (const deadline = Date.now() + LOCK_TIMEOUT_MS; ; await setTimeout(5)) {
      try {
        return database.exec('BEGIN IMMEDIATE');
      } catch (error) {
        if (Date.now() > deadline) throw error;
      }
    }
  }

  return {
    // The short wait lets a demo that was killed go on at once.
    transport: sqliteTransport({ database, redeliverAfterMs: 5000 }),
    async transaction(work) {
      await begin();
      try {
        const result = await work(database);
        database.exec('COMMIT');
        return result;
      } finally {
        if (database.isTransaction) database.exec('ROLLBACK');
      }
    },
    query: (transaction, sql, ...values) =>
      Promise.resolve((transaction as DatabaseSyncInstance).prepare(sql).all(...values)),
    onApplicationShutdown: () => database.close(),
  };
}

async function openPostgres(url: string): Promise<Database> {
  const pool = new Pool({ connectionString: url, connectionTimeoutMillis: LOCK_TIMEOUT_MS });
  // Unheard, the loss of a connection would end the process. The query that needs it fails instead.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  await pool.query(TABLES);
  return {
    transport: postgresTransport({ connection: url, redeliverAfterMs: 5000 }),
    async transaction(work) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        const result = await work(client);
        await client.query('COMMIT');
        return result;
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    },
    async query<Row>(transaction: unknown, sql: string, ...values: unknown[]) {
      let count = 0;
      const numbered = sql.replaceAll('?', () => `$${++count}`);
      return (await (transaction as PoolClient).query(numbered, values)).rows as Row[];
    },
    onApplicationShutdown: () => pool.end(),
  };
}
