// How rows are taken from a store, and given back.
import type { Claim, Progress, Row } from './rows';

/**
 * Rows are claimed by priority, then by when they became due, then in the order of their sends.
 *
 * Rows that have a key keep its order, whoever claims them: only the first of a key can be claimed,
 * by when it became due and whatever its priority. From its first claim until it ends, a row holds
 * its key. A delayed row joins its key only when it is due.
 */
export interface ClaimRequest {
  readonly flow: string;
  readonly count: number;
  /** The store stops once the texts pass this many bytes, but always gives a first row. */
  readonly bytes: number;
  /** How long the claims hold with no renewal. */
  readonly leaseMs: number;
  /**
   * Whether this process runs the flow by key. The store then claims no row that has no key, nor any
   * that came after the oldest of those, until `setKeys` has given it one.
   */
  readonly needsKeys: boolean;
  /**
   * Rows of these types, from these versions up, are left where they are, and still hold up their
   * keys. A store may bound how far it looks past them, and may give one that it cannot tell.
   */
  readonly skip: readonly { readonly type: string; readonly fromVersion: number }[];
}

export interface Claimed {
  /** In the order in which they are to run. None, if the flow is paused. */
  readonly claims: Claim[];
  /** Whether it stopped for `count` or `bytes`, or otherwise knows that asking again would get further. */
  readonly hasMore: boolean;
  /** With `needsKeys`: the oldest rows that have no key and are waiting, retrying or running. Bounded. */
  readonly keyless?: readonly Pick<Row, 'id' | 'text'>[];
}

/** What a claimed row is to become. */
export type NextState =
  /** It is deleted. */
  | { readonly state: 'handled' }
  /**
   * It goes back, still holding its key. With no `delayMs` it keeps its place, and otherwise it goes
   * behind the rows that are due by then.
   */
  | { readonly state: 'waiting' | 'retrying'; readonly delayMs?: number | undefined }
  /** With `freesKey` it is as a row that was sent with a delay. Otherwise it holds its key. */
  | { readonly state: 'delayed'; readonly delayMs: number; readonly freesKey?: boolean }
  /**
   * It frees its key, unless `holdsKey`. Then the flow's oldest dead rows beyond `maxDeadLetters` are
   * deleted, with no receipt, but never one that holds its key or is `'kept'`.
   */
  | { readonly state: 'dead'; readonly holdsKey?: boolean };

/**
 * The end of a claim. A row that was cancelled while it ran is deleted, whatever `next` says.
 *
 * Only the holder of the claim may change a row, so a frozen process that wakes changes nothing. But
 * a flow that blocks the event loop loses its claim on every run, and must end all the same. So with
 * `evenIfLate`:
 * - `handled` deletes a row that nobody holds, dead or not. A row that another process holds is
 *   marked, and deleted as handled when that claim ends in any way.
 * - A failure is applied if nobody holds the row, it is not dead, and it has fewer `attempts`.
 */
export interface Settlement {
  readonly claim: Claim;
  readonly next: NextState;
  readonly progress: Progress;
  readonly evenIfLate: boolean;
}

/**
 * - `applied`: also when the row shows that this very claim has settled it already.
 * - `late`: applied by `evenIfLate`.
 * - `cancelled`: the row had been cancelled, and `next` was not `handled`.
 * - `lost`: nothing changed, since the row is gone or another's.
 * - `locked`: nothing changed, since an open transaction has the row. Only with `skipsLocked`.
 */
export type Settled = 'applied' | 'late' | 'cancelled' | 'lost' | 'locked';

/** `cancelled` is still held, and has been renewed. `lost` is gone, or has been taken back. */
export type Renewed = 'held' | 'cancelled' | 'lost';

/** What can be known of a flow by a few lookups, however long its queue is. */
export interface Glance {
  /** How long ago the oldest row that is due, and not running, became due. */
  readonly oldestWaitingMs: number | undefined;
  /** How long until the first row that is not yet due will be. */
  readonly nextDueInMs: number | undefined;
  /** Whether any row is waiting, retrying or running. */
  readonly isBusy: boolean;
  readonly isPaused: boolean;
}
