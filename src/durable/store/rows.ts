// What a store keeps of a pulse. It is only text, ids and times: a store never parses a pulse, and
// never decides what becomes of one. Any text may hold any character, NUL and lone surrogates too.
// Times are epoch milliseconds by the store's own clock.

/** A pulse, to be stored once for each flow that takes it. */
export interface NewPulse {
  /** The stored form, which is JSON. */
  readonly text: string;
  readonly type: string;
  /** The version of the pulse's class, from 1. */
  readonly version: number;
  readonly pulseId: string;
  /** A flow takes one pulse with this within `duplicateWindowMs`. With none, no record is kept. */
  readonly duplicateId: string | undefined;
  readonly correlationId: string;
  readonly tag?: string | undefined;
  /** Any finite number. Higher goes first. */
  readonly priority: number;
  readonly delayMs: number;
  readonly targets: readonly Target[];
  /** There if the flows that subscribe get it too. A flow that is also a target gets it once. */
  readonly publish?: Publication | undefined;
  /** Only for a store that has `transactions`. */
  readonly receipt?: ReceiptRequest | undefined;
}

export interface Target {
  readonly flow: string;
  /** As `keyText` gives it. */
  readonly key?: string | undefined;
}

export interface Publication {
  /** A subscription to any of these takes the pulse: its type, then its former types. */
  readonly types: readonly string[];
  /** The key that each field would give. A subscription whose `keyField` is not there gets `NO_KEY`. */
  keys(): Readonly<Record<string, string>>;
}

/** The key of the pulses whose own cannot be had. They run in order, one at a time. */
export const NO_KEY = '-';

/** A key as a store gets it. As in memory, `1` and `'1'` are two keys. */
export function keyText(key: string | number): string {
  return typeof key === 'string' ? JSON.stringify(key) : String(key);
}

/**
 * Asks the store to tell a flow how a row ended. In the same write in which the row becomes dead or
 * is cancelled (or handled, if `ofSuccess`), the store adds a row for `flow` and `key`. That row has
 * the type `RECEIPT_TYPE`, priority 0, the ended row's `pulseId` and `correlationId`, no duplicate
 * record, and the JSON of a `Receipt` as its text. Discarding a dead row counts as cancelling it.
 */
export interface ReceiptRequest {
  readonly flow: string;
  readonly key: string;
  /** Names whoever asks, so that a filter can find all its rows. */
  readonly owner: string;
  readonly ofSuccess: boolean;
  /**
   * What becomes of it as a dead row. `'guarded'` is passed over by a filter with `isUnguarded`, and
   * `'kept'` is never trimmed.
   */
  readonly whenDead: 'guarded' | 'kept';
}

export const RECEIPT_TYPE = '@receipt';

export interface Receipt {
  readonly owner: string;
  readonly end: 'handled' | 'dead' | 'cancelled';
  /** The flow and the text of the row that ended, and the `reason` of its failure if it has one. */
  readonly flow: string;
  readonly text: string;
  readonly reason?: string | null;
}

/** What came of one `NewPulse`. */
export interface Added {
  /** How many flows have it now, those that had it already included. */
  readonly flows: number;
  /** How many of those had it already. */
  readonly duplicates: number;
}

/**
 * - `delayed`: not yet due, and never failed. Once due it is `waiting`.
 * - `waiting`: to run as soon as its flow has room. A rate limit may have set it a later `dueAt`.
 * - `retrying`: has failed, and is to run again at `dueAt`, which may have passed.
 * - `running`: claimed.
 * - `dead`: a dead letter.
 */
export type RowState = 'delayed' | 'waiting' | 'retrying' | 'running' | 'dead';

/** What is kept of the errors of a pulse's attempts. */
export interface StoredFailure {
  /** JSON, unless another tool wrote it. */
  readonly reason: string;
  readonly stack?: string | undefined;
}

/** What has happened to a row so far. A new or replayed row has zeroes and no failure. */
export interface Progress {
  /** How many attempts have failed. */
  readonly attempts: number;
  /** How often its holder died, went silent or lost its transaction. */
  readonly redeliveries: number;
  /** How often its flow has asked to run it later. */
  readonly postponed: number;
  /** Whether it has been put off by a rate limit, and has not run since. */
  readonly isThrottled: boolean;
  readonly failure?: StoredFailure | undefined;
}

/** One pulse in one flow's queue. */
export interface Row extends Progress {
  /** Unique within its flow. */
  readonly id: string;
  readonly text: string;
}

/** A row that this process holds. The engine hands back the very object, so a store may add to it. */
export interface Claim extends Row {
  readonly flow: string;
  /** Differs for each claim of a row, so a holder that has lost the row can be told from the next. */
  readonly token: string;
}

export interface FoundRow extends Row {
  readonly state: RowState;
  readonly tag: string | undefined;
  readonly sentAt: number;
  /** For a dead row, when it became one. */
  readonly dueAt: number;
  /** To be given as `after`. It stays valid when the row is gone. */
  readonly position: string;
}
