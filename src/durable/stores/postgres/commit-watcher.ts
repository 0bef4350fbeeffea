import { noop } from '../../../core/promises';
import type { Call } from '../../store/call';
import type { Database } from './database';

const FIRST_POLL_MS = 2;
/** A transaction that notifies needs no early poll, unless it rolls back. */
const FIRST_NOTIFIED_POLL_MS = 10;
const MAX_POLL_MS = 250;
const MAX_SPENT = 500;
/** With this many transactions that have sent lately and not been seen to end, the sender is busy. */
const BUSY_TRANSACTIONS = 4;
const LATELY_MS = 50;

export interface Watch {
  readonly xid: string;
  readonly marker: string;
  /** What to tell the consumers after the commit, if the transaction does not itself. */
  readonly notices: readonly string[] | undefined;
  readonly onEnd: (committed: boolean) => void;
}

/**
 * Finds out how senders' transactions end. No client's word is taken for it, since most report a
 * commit that PostgreSQL turned into a rollback. Each send writes a marker row, and has committed
 * if that row is there once its transaction is over. So savepoints count too.
 */
export class CommitWatcher {
  /** In the order of the sends. */
  #watches: Watch[] = [];
  /** When each of the transactions that are watched first sent, in that order. */
  readonly #begunAt = new Map<string, number>();
  /** The markers that have been read. Deleting them in the same statement could lose the answer. */
  #spent: [xid: string, marker: string][] = [];
  #notices = new Set<string>();
  #pollMs = FIRST_POLL_MS;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;
  #isPolling = false;
  #isClosed = false;

  constructor(private readonly database: Database) {}

  /**
   * PostgreSQL commits the transactions that notify one at a time, each with its own flush to disk.
   * So those of a busy sender do not, and the watcher notifies for many of them at once.
   */
  get isBusy(): boolean {
    if (this.#begunAt.size < BUSY_TRANSACTIONS) return false;
    return [...this.#begunAt.values()].at(-BUSY_TRANSACTIONS)! > performance.now() - LATELY_MS;
  }

  watch(watch: Watch): void {
    this.#watches.push(watch);
    if (!this.#begunAt.has(watch.xid)) this.#begunAt.set(watch.xid, performance.now());
    this.#pollIn((this.#pollMs = watch.notices ? FIRST_POLL_MS : FIRST_NOTIFIED_POLL_MS));
  }

  /** A transaction has committed. The claim that the same commit has woken goes first. */
  wake(): void {
    this.#pollIn(0);
  }

  async flush(call: Call): Promise<void> {
    if (this.#watches.length > 0) await this.#poll(call);
    if (this.#notices.size > 0 || this.#spent.length > 0) await this.#poll(call);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #pollIn(ms: number): void {
    const dueAt = performance.now() + ms;
    if (this.#isClosed || dueAt >= this.#dueAt) return;
    this.#dueAt = dueAt;
    clearTimeout(this.#timer);
    if (!this.#isPolling) this.#timer = setTimeout(() => void this.#pollAgain(), ms);
  }

  async #pollAgain(): Promise<void> {
    this.#dueAt = Infinity;
    this.#isPolling = true;
    this.#pollMs = Math.min(2 * this.#pollMs, MAX_POLL_MS);
    // The engine reports an outage, from its own calls.
    const isAnswered = await this.database.own((call) => this.#poll(call)).then(() => true, noop);
    const askedMs = this.#dueAt - performance.now();
    this.#dueAt = Infinity;
    this.#isPolling = false;
    if (!isAnswered) this.#pollIn(MAX_POLL_MS);
    else if (this.#notices.size > 0) this.#pollIn(0);
    else if (this.#watches.length > 0) this.#pollIn(Math.max(Math.min(askedMs, this.#pollMs), 0));
    else if (this.#spent.length > 0) this.#pollIn(MAX_POLL_MS);
  }

  /** A flush may poll while the timer does, so each takes only the watches that are still there. */
  async #poll(call: Call): Promise<void> {
    const xids = [...this.#begunAt.keys()];
    const isTidying = xids.length === 0 || this.#spent.length >= MAX_SPENT;
    const spent = isTidying ? this.#spent.splice(0) : [];
    const notices = [...this.#notices];
    this.#notices = new Set();
    const request = { xids, spent, notices, advances: this.#pollMs === MAX_POLL_MS };
    const ended = new Map(
      await this.database.ask<[xid: string, markers: string[]][]>('watch', request, call),
    );
    if (ended.size === 0) return;
    const markers = new Set([...ended.values()].flat());
    const over = this.#watches.filter(({ xid }) => ended.has(xid));
    this.#watches = this.#watches.filter(({ xid }) => !ended.has(xid));
    for (const { xid, marker, notices: owed, onEnd } of over) {
      this.#begunAt.delete(xid);
      const committed = markers.has(marker);
      if (committed) {
        this.#spent.push([xid, marker]);
        for (const notice of owed ?? []) this.#notices.add(notice);
      }
      onEnd(committed);
    }
  }
}
