import { clearTimeout, setImmediate, setTimeout } from '../../../core/real-timers';
import type { Access } from './access';
import type { Connection } from './connection';
import type { Rows } from './rows';

const POLL_MS = 5;
/** Only a marker that a stopped process has left behind lasts this long. */
const MARKER_MS = 86_400_000;

interface Watch {
  readonly number: number;
  readonly rows: Rows;
  readonly onEnd: (committed: boolean) => void;
}

/**
 * Finds out how senders' transactions end, which no driver tells. Each send writes a marker row, and
 * has committed if that row is there once its transaction is over. So savepoints count too.
 */
export class CommitWatcher {
  #watches: Watch[] = [];
  #marked = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly bus: string,
    private readonly access: Access,
  ) {}

  /** Writes a marker in the transaction of `rows`, and deletes those that have been read. */
  mark({ sql, now }: Rows): number {
    const number = ++this.#marked;
    const firstUnread = this.#watches[0]?.number ?? number;
    sql.run('DELETE FROM pulsebus_marker WHERE bus = ? AND number < ?', this.bus, firstUnread);
    sql.run('INSERT INTO pulsebus_marker VALUES (?, ?, ?)', this.bus, number, now + MARKER_MS);
    return number;
  }

  watch(watch: Watch): void {
    if (this.#watches.push(watch) === 1) setImmediate(() => this.#poll());
  }

  /** Tells of every transaction that has ended. Throws if it cannot read the markers now. */
  look(): void {
    const open = this.#watches.findIndex(({ rows }) => isStillOpen(rows.sql));
    const ended = this.#watches.slice(0, open < 0 ? undefined : open);
    if (ended.length === 0) return;
    const { sql } = this.access.database;
    const markers = sql.alone(() =>
      sql.all<{ number: number }>('SELECT number FROM pulsebus_marker WHERE bus = ?', this.bus),
    );
    const committed = new Set(markers.map(({ number }) => number));
    this.#watches = this.#watches.slice(ended.length);
    for (const { number, rows, onEnd } of ended) {
      if (committed.has(number)) this.access.announce(rows);
      onEnd(committed.has(number));
    }
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#watches = [];
  }

  #poll(): void {
    clearTimeout(this.#timer);
    try {
      this.look();
    } catch {
      // The engine's own calls report what is wrong.
    }
    if (this.#watches.length > 0) this.#timer = setTimeout(() => this.#poll(), POLL_MS);
  }
}

/** node:sqlite throws for a handle that has been closed, which has ended its transaction. */
export function isStillOpen(sql: Connection): boolean {
  try {
    return sql.isInTransaction;
  } catch {
    return false;
  }
}
