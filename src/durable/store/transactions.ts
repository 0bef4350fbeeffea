// What a store adds if it can write many things as one. Such a store also keeps the order of keys.
import type { Call } from './call';
import type { Settlement } from './claims';
import type { RecordWrite } from './directory';
import type { Change } from './filters';
import type { Added, Claim, NewPulse } from './rows';

/** Writes that happen together, in this order. A change has no limit on its rows. */
export interface Effects {
  readonly changes?: readonly Change[] | undefined;
  readonly pulses?: readonly NewPulse[] | undefined;
  readonly records?: readonly RecordWrite[] | undefined;
}

/** One for each change, and one for each pulse. */
export interface Written {
  readonly changed: readonly number[];
  readonly added: readonly Added[];
}

/**
 * The ends of some claims, with what follows from them. All of it is written, or none: none if a claim
 * is no longer held or has been cancelled, or if a place in a log is taken. `evenIfLate` is ignored.
 */
export interface Unit extends Effects {
  readonly settlements: readonly Settlement[];
  readonly appends?: readonly LogEntry[] | undefined;
}

/** A line of a log that only grows. The store never changes or deletes one. */
export interface LogEntry {
  readonly log: string;
  /** A whole number from 1. */
  readonly place: number;
  /** One line of JSON. */
  readonly text: string;
}

export interface LogRequest {
  readonly log: string;
  /** The entries after this place, in order, or else the newest one alone. */
  readonly after: number | 'last';
  readonly limit: number;
  /** The store stops once the texts pass this many bytes, but always gives a first entry. */
  readonly bytes: number;
}

/** One attempt of a `transactional` flow. */
export interface TransactionalAttempt {
  /** They end as handled, in the transaction. */
  readonly claims: readonly Claim[];
  /** When it aborts, nothing that `work` has written or goes on to write may commit. */
  readonly signal: AbortSignal;
  work(transaction: unknown): unknown;
  /** To be called just before the commit is sent. From then on `signal` does not abort for a timeout. */
  committing(): void;
}

/** What `run` rejects with when the attempt failed through no fault of its flow. */
export class TransactionTrouble extends Error {
  /**
   * @param kind `unopened`: the flow was not called. `conflict`: a deadlock or a serialization
   * failure. `broken`: the connection was lost, the commit's answer too, or the server turned
   * read-only. `lost`: a claim is no longer held, or has been cancelled.
   * @param cause The server's own reason.
   */
  constructor(
    readonly kind: 'unopened' | 'conflict' | 'broken' | 'lost',
    cause?: unknown,
  ) {
    super(`The transaction did not commit: ${kind}`, { cause });
  }
}

export interface Transactions {
  /** How many calls of `run` may be under way at once, over all flows. */
  readonly maxAttempts: number;

  /**
   * Writes in the caller's transaction, and begins to before it returns. If it resolves, `onEnd` is
   * called in a later turn, once the transaction or its savepoint has ended, in the order of the calls.
   * Rejects with `INVALID_TRANSACTION` for a handle that is in no open transaction.
   */
  write(
    effects: Effects,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<Written>;

  /** Resolves once `onEnd` has been called for every transaction that ended before this call. */
  flush(call: Call): Promise<void>;

  /** Gives what `work` gave, once it has committed. Rejects with the flow's own error, or a `TransactionTrouble`. */
  run(attempt: TransactionalAttempt): Promise<unknown>;

  /** Writes many units in one transaction of the store's own, and gives whether each was written. */
  commit(units: readonly Unit[], call: Call): Promise<boolean[]>;

  /** Gives keys to those of the rows that have none. Each keeps its place. */
  setKeys(flow: string, keys: readonly { id: string; key: string }[], call: Call): Promise<void>;

  readLog(request: LogRequest, call: Call): Promise<LogEntry[]>;
}
