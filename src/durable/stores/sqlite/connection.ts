import { StoreFault } from './faults';
import type { SqliteDatabase } from './options';

export type Value = string | number | boolean | null | undefined;

interface Statement {
  run(...values: unknown[]): { changes: number | bigint };
  get(...values: unknown[]): unknown;
  all(...values: unknown[]): unknown[];
  safeIntegers?(isOn: boolean): unknown;
  setReadBigInts?(isOn: boolean): unknown;
  setReturnArrays?(isOn: boolean): unknown;
}

/** Begins a text that is stored as a JSON string, since drivers garble NUL and lone surrogates. */
const ESCAPE = '\x01';

/** One handle, through the few calls that all drivers share. It undoes their differences. */
export class Connection {
  readonly #statements = new Map<string, Statement>();

  /** A lent handle is the application's, and has its own settings and transactions. */
  constructor(
    readonly handle: SqliteDatabase,
    private readonly isLent: boolean,
  ) {
    if (!isLent) handle.exec('PRAGMA busy_timeout = 0');
  }

  get isInTransaction(): boolean {
    const { inTransaction, isTransaction } = this.handle as Partial<
      Record<'inTransaction' | 'isTransaction', boolean>
    >;
    const answer = inTransaction ?? isTransaction;
    if (answer !== undefined) return answer;
    // Before Node 22.16, node:sqlite does not say.
    try {
      this.handle.exec('BEGIN; ROLLBACK');
      return false;
    } catch {
      return true;
    }
  }

  /** Gives how many rows changed. */
  run(sql: string, ...values: Value[]): number {
    return Number(this.#statement(sql).run(...values.map(encode)).changes);
  }

  get<Result>(sql: string, ...values: Value[]): Result | undefined {
    return decode(this.#statement(sql).get(...values.map(encode))) as Result | undefined;
  }

  all<Result>(sql: string, ...values: Value[]): Result[] {
    const rows = this.#statement(sql).all(...values.map(encode));
    return rows.map(decode) as Result[];
  }

  /** The first column of the first row. */
  value<Result>(sql: string, ...values: Value[]): Result | undefined {
    return (Object.values(this.get<object>(sql, ...values) ?? {})[0] ?? undefined) as Result;
  }

  /** Runs `work` outside any transaction of the application's. It fails sooner than wait for a lock. */
  alone<Result>(work: () => Result): Result {
    if (this.isInTransaction) {
      throw new StoreFault(
        'conflict',
        'a transaction is open on its connection (a send that is awaited in one must name it, as { transaction })',
      );
    }
    return this.withoutWaiting(work);
  }

  /** SQLite waits for a lock by putting the thread to sleep, which would stop the event loop. */
  withoutWaiting<Result>(work: () => Result): Result {
    const timeoutMs = this.isLent && this.value<number>('PRAGMA busy_timeout');
    if (!timeoutMs) return work();
    this.handle.exec('PRAGMA busy_timeout = 0');
    try {
      return work();
    } finally {
      this.handle.exec(`PRAGMA busy_timeout = ${timeoutMs}`);
    }
  }

  transaction<Result>(mode: 'DEFERRED' | 'IMMEDIATE', work: () => Result): Result {
    return this.alone(() => {
      this.run(`BEGIN ${mode}`);
      try {
        const result = work();
        this.run('COMMIT');
        return result;
      } finally {
        this.rollBack();
      }
    });
  }

  /** After some errors SQLite has rolled back by itself. */
  rollBack(): void {
    if (!this.isInTransaction) return;
    const handle = this.handle as SqliteDatabase & { unsafeMode?(isOn: boolean): unknown };
    try {
      handle.exec('ROLLBACK');
    } catch (error) {
      // While a query is being iterated, better-sqlite3 rolls back only in this mode.
      if (!handle.unsafeMode?.(true)) throw error;
      try {
        handle.exec('ROLLBACK');
      } finally {
        handle.unsafeMode(false);
      }
    }
  }

  #statement(sql: string): Statement {
    let statement = this.#statements.get(sql);
    if (statement) return statement;
    statement = this.handle.prepare(sql) as Statement;
    // The application may have changed its handle's defaults.
    statement.safeIntegers?.(false);
    statement.setReadBigInts?.(false);
    statement.setReturnArrays?.(false);
    this.#statements.set(sql, statement);
    return statement;
  }
}

/** Matches any item of a parameter that `listOf` has made. */
export const IN_LIST = 'IN (SELECT value FROM json_each(?))';

export function listOf(values: readonly Value[]): string {
  return JSON.stringify(values.map(encode));
}

function encode(value: Value): string | number | null {
  if (typeof value !== 'string') return typeof value === 'boolean' ? +value : (value ?? null);
  const isPlain =
    (value as string & { isWellFormed(): boolean }).isWellFormed() &&
    !value.includes('\0') &&
    !value.startsWith(ESCAPE);
  return isPlain ? value : ESCAPE + JSON.stringify(value);
}

/** Gives an ordinary object, with `undefined` for NULL. */
function decode(row: unknown): unknown {
  if (row === undefined) return undefined;
  const decoded: Record<string, unknown> = {};
  for (const name in row) {
    const value = (row as Record<string, unknown>)[name];
    const isEscaped = typeof value === 'string' && value.startsWith(ESCAPE);
    decoded[name] = isEscaped ? JSON.parse(value.slice(1)) : (value ?? undefined);
  }
  return decoded;
}
