// How stored rows are found and changed.
import type { RowState } from './rows';

/** Rows of one flow that have all that is given. `ids`, `pulseId`, `tag` and `owner` are quick at any size. */
export interface RowFilter {
  readonly flow: string;
  /** Either `['dead']`, or any of the others. */
  readonly states: readonly RowState[];
  /** They may come from outside, so one that is malformed matches nothing. */
  readonly ids?: readonly string[] | undefined;
  readonly types?: readonly string[] | undefined;
  readonly pulseId?: string | undefined;
  readonly correlationId?: string | undefined;
  readonly tag?: string | undefined;
  /** Sent before this time or, for a dead row, dead before it. */
  readonly before?: number | undefined;
  // The rest are for stores that have `transactions`.
  readonly key?: string | undefined;
  /** The `owner` of its `ReceiptRequest`. */
  readonly owner?: string | undefined;
  readonly holdsKey?: true | undefined;
  /** A store without receipts has no guarded rows, and ignores this. */
  readonly isUnguarded?: true | undefined;
}

/** Dead rows are listed by when they died, and the others in the order of their sends. */
export interface PageRequest {
  readonly limit: number;
  /** A `position`, or a `next`. One that is malformed is refused with `INVALID_OPTION`. */
  readonly after?: string | undefined;
}

export interface FindRequest extends PageRequest {
  /** The store stops once the texts pass this many bytes, but always gives a first row. */
  readonly bytes: number;
  /** Only for dead rows. */
  readonly newestFirst?: boolean | undefined;
}

/** Where to go on, if there may be more. A store that bounds its search may give it with no rows. */
export interface Continued {
  readonly next: string | undefined;
}

export type Action =
  /** Deletes a row. A running one is only marked: it keeps its key, and no filter finds it any more. */
  | { readonly kind: 'cancel' }
  /** Makes a row that is not yet due, due now. It counts no other. */
  | { readonly kind: 'run-now' }
  /**
   * Makes a dead row `waiting`, with no `Progress`. It goes to the back, unless it holds its key.
   * With `replacement`, the filter names one id, and the row's `key` is left if none is given.
   */
  | { readonly kind: 'replay'; readonly replacement?: Replacement | undefined }
  // The rest are for stores that have `transactions`.
  /** Makes a `delayed` row due as of its `sentAt`, so that it goes ahead of its key's later rows. */
  | { readonly kind: 'restore' }
  /**
   * Deletes, with no receipt, the rows that are not running and have no attempt, redelivery or
   * postponement. It sets `ofSuccess` on the rest, and counts only those.
   */
  | { readonly kind: 'recall' };

export interface Replacement {
  readonly text: string;
  readonly type: string;
  readonly version: number;
  readonly key?: string | undefined;
}

export interface Change {
  readonly filter: RowFilter;
  readonly action: Action;
}

/** How many rows a flow has in each state. */
export type Counts = Readonly<Record<RowState, number>>;
