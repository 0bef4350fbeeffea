import { randomUUID } from 'node:crypto';
import type { SessionParts } from './parts';
import type { Routine } from './routines';

const FIRST_POLL_MS = 10;
const MAX_POLL_MS = 250;
const MAX_SPENT = 500;

interface Watch {
  readonly marker: string;
  readonly order: number;
  readonly onEnd: (committed: boolean) => void;
}

/**
 * Finds out how senders' transactions end. No client's word is taken for it, since most report a
 * commit that PostgreSQL turned into a rollback. Each send writes a marker row, and has committed
 * if that row is there once its transaction is over. So savepoints count too.
 */
export class CommitWatcher {
  /** Names this watcher in the notification that a commit sends. */
  readonly id = randomUUID();
  /** By transaction id. */
  readonly #watches = new Map<string, Watch[]>();
  /** The markers that have been read. Deleting them in the same statement could lose the answer. */
  #spent: { xid: string; marker: string }[] = [];
  #sends = 0;
  #pollMs = FIRST_POLL_MS;
  readonly #routine: Routine;

  constructor(private readonly parts: Pick<SessionParts, 'database' | 'routines'>) {
    this.#routine = parts.routines.add('see which transactions have ended', () => this.#poll());
  }

  watch(xid: string, marker: string, onEnd: Watch['onEnd']): void {
    const watches = this.#watches.get(xid) ?? [];
    this.#watches.set(xid, watches);
    watches.push({ marker, order: this.#sends++, onEnd });
    this.#routine.runIn((this.#pollMs = FIRST_POLL_MS));
  }

  wake(): void {
    // The fetch that the same commit has woken goes first.
    setImmediate(() => this.#routine.wake());
  }

  async flush(): Promise<void> {
    if (this.parts.database.isClosed) return;
    await this.parts.database.wait('see which transactions have ended', this.#routine.run());
  }

  async #poll(): Promise<number | void> {
    const isQuiet = this.#watches.size === 0;
    if (!isQuiet) await this.#settleEnded();
    if (this.#spent.length >= (isQuiet ? 1 : MAX_SPENT)) await this.#deleteSpent();
    if (this.#watches.size > 0) return (this.#pollMs = Math.min(2 * this.#pollMs, MAX_POLL_MS));
    if (this.#spent.length > 0) return MAX_POLL_MS;
  }

  async #settleEnded(): Promise<void> {
    const { schema, query } = this.parts.database;
    // After a crash, an id that was never logged counts as running until later ones have passed it.
    const advance =
      this.#pollMs === MAX_POLL_MS ? 'AND (SELECT pg_current_xact_id()) IS NOT NULL' : '';
    const rows = await query<{ xid: string; markers: string[] | null }>(
      `SELECT x::text AS xid, (SELECT json_agg(id) FROM ${schema}.pulsebus_marker WHERE xid = x) AS markers
       FROM unnest($1::xid8[]) x WHERE pg_visible_in_snapshot(x, pg_current_snapshot()) ${advance}`,
      [[...this.#watches.keys()]],
    );
    const ended = rows.flatMap(({ xid, markers }) => {
      const found = new Set(markers);
      const watches = this.#watches.get(xid)!;
      this.#watches.delete(xid);
      return watches.map((watch) => ({ ...watch, xid, committed: found.has(watch.marker) }));
    });
    for (const { xid, marker, onEnd, committed } of ended.sort((a, b) => a.order - b.order)) {
      if (committed) this.#spent.push({ xid, marker });
      onEnd(committed);
    }
  }

  async #deleteSpent(): Promise<void> {
    const { schema, query } = this.parts.database;
    await query(
      `DELETE FROM ${schema}.pulsebus_marker
       WHERE (xid, id) IN (SELECT * FROM unnest($1::xid8[], $2::uuid[]))`,
      [this.#spent.map(({ xid }) => xid), this.#spent.map(({ marker }) => marker)],
    );
    this.#spent = [];
  }
}
