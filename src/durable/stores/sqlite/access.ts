import { clearInterval, setImmediate, setInterval } from '../../../core/real-timers';
import type { Call } from '../../store/call';
import type { StoreHost } from '../../store/store';
import type { Connection } from './connection';
import { openDatabase, type Database } from './database';
import { StoreFault } from './faults';
import type { Settings } from './options';
import { Rows } from './rows';

/** How often to ask whether another connection has committed, which takes microseconds. */
const WATCH_MS = 20;

/** One bus's way into its database: it opens transactions, and tells the engine what they did. */
export class Access {
  #database: Database | undefined;
  #watch: NodeJS.Timeout | undefined;
  #seen = { version: 0, notices: 0 };

  constructor(
    private readonly settings: Settings,
    private readonly host: StoreHost,
  ) {}

  get database(): Database {
    if (this.#database) return this.#database;
    throw new StoreFault('refused', 'the database is not open');
  }

  open(): void {
    if (this.#database) return;
    this.#database = openDatabase(this.settings);
    this.#watch = setInterval(() => this.#look(), WATCH_MS).unref();
  }

  close(): void {
    clearInterval(this.#watch);
    const database = this.#database;
    this.#database = undefined;
    database?.close();
  }

  /** For a transaction that is open on `sql`, and is to be written to. */
  rowsOn(sql: Connection): Rows {
    this.database.checkWritable(sql);
    return new Rows(sql, this.settings);
  }

  async read<Result>(work: (rows: Rows) => Result): Promise<Result> {
    await ownTurn();
    return this.#read(work);
  }

  async write<Result>(call: Call, work: (rows: Rows) => Result): Promise<Result> {
    await ownTurn();
    return this.#write(call, work);
  }

  /** Reads first, so that a process with nothing to do leaves the write lock to the others. */
  async writeIf<Result>(
    call: Call,
    isNeeded: (rows: Rows) => boolean,
    work: (rows: Rows) => Result,
  ): Promise<Result | undefined> {
    await ownTurn();
    return this.#read(isNeeded) ? this.#write(call, work) : undefined;
  }

  announce({ notices }: Rows): void {
    for (const notice of ['due', 'changed'] as const)
      for (const flow of notices[notice]) this.host.notify(notice, flow);
  }

  #read<Result>(work: (rows: Rows) => Result): Result {
    const { sql } = this.database;
    return sql.transaction('DEFERRED', () => work(new Rows(sql, this.settings)));
  }

  #write<Result>(call: Call, work: (rows: Rows) => Result): Result {
    if (call.isAbandoned) throw new StoreFault('away', 'the call was given up');
    const { sql } = this.database;
    let rows!: Rows;
    const result = sql.transaction('IMMEDIATE', () => work((rows = this.rowsOn(sql))));
    this.announce(rows);
    return result;
  }

  #look(): void {
    const { sql } = this.database;
    const seen = this.#seen;
    try {
      sql.alone(() => {
        const version = sql.value<number>('PRAGMA data_version')!;
        if (version === seen.version) return;
        this.#seen = { version, notices: sql.value('SELECT notices FROM pulsebus_format')! };
      });
    } catch {
      // Notices only save time. The engine's own calls report what is wrong.
    }
    if (this.#seen !== seen) this.host.notify('due');
    if (this.#seen.notices !== seen.notices) this.host.notify('changed');
  }
}

/**
 * Every driver is synchronous. A turn of the event loop for each call keeps a busy queue from starving
 * the rest of the process, and lets the sends and outcomes of that turn share a commit.
 */
export function ownTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
