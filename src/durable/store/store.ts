// The seam between the engine and a database. The store in memory is the reference for its rules.
import type { LevelledLog } from '../../core/log/safe-log';
import type { Call } from './call';
import type { Claimed, ClaimRequest, Glance, Renewed, Settled, Settlement } from './claims';
import type {
  Directory,
  RecordFilter,
  RecordWrite,
  Registration,
  StoredRecord,
  Subscription,
} from './directory';
import type { Change, Continued, Counts, FindRequest, PageRequest, RowFilter } from './filters';
import type { Added, Claim, FoundRow, NewPulse } from './rows';
import type { Transactions } from './transactions';

/** What the engine gives to a store. */
export interface StoreHost {
  /** Names this bus among all those of the store. It is a UUID. */
  readonly id: string;
  readonly log: LevelledLog;
  /** Whether it is no bus, but a command or a check. Its role may then have only the right to read. */
  readonly onlyManages?: boolean | undefined;
  /** The flows that this bus consumes. Empty if it only sends, or only manages. */
  readonly consumed: readonly {
    readonly name: string;
    readonly concurrency: number;
    readonly transactional: boolean;
  }[];
  /**
   * Tells the engine of something that any process did. Notices only save time: the engine polls too.
   * With no `flow`, it concerns all, as after a reconnection.
   * - `due`: rows may be ready to claim.
   * - `changed`: a row is due later, or has been cancelled as it ran, or the flow was paused or resumed.
   */
  notify(notice: 'due' | 'changed', flow?: string): void;
}

/** A store's error, as the engine needs it. */
export interface Fault {
  /** `away` and `conflict` may pass if the call is made again. `refused` needs a person. */
  readonly kind: 'away' | 'conflict' | 'refused';
  /** Safe to show: it has the server's message and code, and no password or payload. */
  readonly cause: Error;
  /** A sentence that says how to mend it. */
  readonly advice?: string | undefined;
}

/**
 * One bus's connection to a database. Any call may be made again after its answer was lost, and must
 * then do no harm. Flows are given by name, as users wrote them. A `PulseBusError` that a store throws
 * reaches the caller as it is, with no further try.
 */
export interface Store {
  /** Completes "Could not …, with", as in "Redis at localhost:6379". */
  readonly description: string;
  /** Where the server is, for telemetry. */
  readonly server?: { readonly address: string; readonly port?: number } | undefined;
  /** What only the store can know to be wrong, as sentences for `health()`. Failed calls are the engine's. */
  readonly problems?: readonly string[];
  /** The size of a call to `add`, and how many may be under way. They must be applied in order. */
  readonly grouping: { readonly pulses: number; readonly bytes: number; readonly calls: number };
  readonly transactions?: Transactions | undefined;

  /** Connects, and creates, upgrades or checks what it needs. It is called again if the server is away. */
  open(call: Call): Promise<void>;
  /** Disconnects politely, and at once when the call is abandoned. It leaves nothing open, and never rejects. */
  close(call: Call): Promise<void>;
  faultOf(error: unknown): Fault;

  /** Stores the pulses in order. One that fails by itself gets an error, and the rest are stored. */
  add(pulses: readonly NewPulse[], call: Call): Promise<(Added | Error)[]>;
  claim(request: ClaimRequest, call: Call): Promise<Claimed>;
  /** They may be of several flows. */
  settle(settlements: readonly Settlement[], call: Call, skipsLocked?: boolean): Promise<Settled[]>;
  /**
   * Holds these claims for `leaseMs` from now, even one whose lease has run out if it has not been taken
   * back. They are all that this bus knows it has: any other of its claims must be left to run out. It
   * must not wait for, or conflict with, the transaction of an attempt, nor wait for a busy pool.
   */
  renew(claims: readonly Claim[], leaseMs: number, call: Call): Promise<Renewed[]>;
  /**
   * Takes back the rows whose leases have run out, each to its old place with one more redelivery, and
   * ends whatever their holders have left open on the server. It spares `held`. Gives how many.
   */
  recover(flows: readonly string[], held: readonly Claim[], call: Call): Promise<number>;
  /** All are read at one moment, since a pulse that moves from one flow to another could slip between two. */
  glance(flows: readonly string[], call: Call): Promise<Glance[]>;

  /** It may take as long as the queues are, but should not. */
  counts(flows: readonly string[], call: Call): Promise<Counts[]>;
  find(filter: RowFilter, page: FindRequest, call: Call): Promise<Continued & { rows: FoundRow[] }>;
  /** A store that bounds its search gives the count so far, and `next`. */
  count(
    filter: RowFilter,
    after: string | undefined,
    call: Call,
  ): Promise<Continued & { count: number }>;
  /** Of two processes that change the same row, one counts it. */
  change(change: Change, page: PageRequest, call: Call): Promise<Continued & { count: number }>;

  /** Called about once a second, so it reads no rows. */
  directory(call: Call): Promise<Directory>;
  register(flows: readonly Registration[], call: Call): Promise<void>;
  /** Ends each subscription, unless it has been registered again since it was read. */
  unsubscribe(flow: string, subscriptions: readonly Subscription[], call: Call): Promise<void>;
  setPaused(flow: string, isPaused: boolean, call: Call): Promise<void>;
  /**
   * From now on, what is added for `from` (as a target or a subscriber) is stored for `to`, once, and
   * is a duplicate if either name has had it. It undoes a rename of `to`, and leads those to `from` on
   * to `to`. It moves the subscriptions, the pause and some of the rows of `from`, with their places.
   * A store that keeps keys in order moves running rows too, whose claims stay good, and lets no later
   * row of a key overtake one that is still to be moved. Gives whether there are more to move now.
   */
  rename(from: string, to: string, call: Call): Promise<boolean>;
  /** Forgets a flow: its registration, subscriptions, pause and rename. Its rows stay. */
  forget(flow: string, call: Call): Promise<void>;

  readRecords(
    space: string,
    keys: readonly string[],
    call: Call,
  ): Promise<(StoredRecord | undefined)[]>;
  /** In any order that lasts. */
  listRecords(
    filter: RecordFilter,
    page: PageRequest,
    call: Call,
  ): Promise<Continued & { records: StoredRecord[] }>;
  countRecords(filter: RecordFilter, call: Call): Promise<number>;
  /**
   * Makes each write whose record has the revision `ifRevision`, if that is given (0 for no record).
   * A write that is made adds 1 to the revision. The keys are distinct. Gives whether each was made.
   */
  writeRecords(
    writes: readonly (RecordWrite & { readonly ifRevision?: number | undefined })[],
    call: Call,
  ): Promise<boolean[]>;

  /** Frees the room of some of what has expired. Gives whether there is more to do now. */
  cleanUp(call: Call): Promise<boolean>;
}
