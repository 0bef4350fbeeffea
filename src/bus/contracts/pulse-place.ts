// The seam between the calls that manage pulses, and the places where pulses are kept.
import type { Pulse, PulseType } from '../../pulse/pulse';
import type { Fleet, FleetFlow, FoundDeadLetter, PendingPulse, PendingState } from './managing';

/** @internal A filter that has been checked. Its flow is not here, since that chooses the places. */
export interface Selection {
  /** Either `['dead']`, or any of the others. */
  readonly states: readonly (PendingState | 'dead')[];
  /** Those of other places match nothing. */
  readonly ids?: readonly string[] | undefined;
  readonly type?: PulseType | string | undefined;
  readonly pulseId?: string | undefined;
  readonly correlationId?: string | undefined;
  readonly tag?: string | undefined;
  readonly before?: number | undefined;
  /** Passes over the dead letters that only a replay by their `pulseId` may take. */
  readonly isUnguarded?: true | undefined;
}

/** @internal */
export interface Reading {
  readonly limit: number;
  /** A store gives no more pulses once their text has passed this. */
  readonly bytes?: number | undefined;
  /** A `position`, or a `next`. */
  readonly after?: string | undefined;
  /** Only for dead letters. */
  readonly newestFirst?: boolean | undefined;
}

/** @internal */
export interface Listed {
  /** A dead letter, if the selection is of those. */
  readonly item: PendingPulse | FoundDeadLetter;
  /** When it was sent, or died. The lists of several places are merged by this. */
  readonly time: number;
  /** It stays valid when the pulse is gone. */
  readonly position: string;
  /** The length of the text that was read for it from a store. */
  readonly bytes?: number;
}

/** @internal To cancel a dead letter discards it. */
export type PulseAction =
  | { readonly kind: 'cancel' | 'run-now' }
  | { readonly kind: 'replay'; readonly change?: ((pulse: Pulse) => Pulse) | undefined };

/** @internal The bus's memory, or one queue of a store. */
export interface PulsePlace {
  /** Names it in a page's `next`. */
  readonly name: string;
  /** The durable flow whose queue it is. */
  readonly flow?: string;
  /** It may give fewer than `limit`, even none, and still have a `next`. */
  read(selection: Selection, reading: Reading): Promise<{ listed: Listed[]; next?: string }>;
  count(selection: Selection): Promise<number>;
  /** Works in steps, on the pulses that it has as it begins. `onStep` is told how many each changed. */
  change(selection: Selection, action: PulseAction, onStep: (count: number) => void): Promise<void>;
}

/** @internal One action, as the log and an audit trail are told of it. */
export interface ActionReport {
  readonly action: 'cancel' | 'run-now' | 'replay' | 'discard' | 'pause' | 'resume';
  /** As plain data. It is absent for a replay by a function. */
  readonly filter?: Readonly<Record<string, string | boolean>> | undefined;
  /** How many pulses it changed. */
  readonly count?: number;
  /** Whether a replay was given `change`. */
  readonly changed?: boolean | undefined;
  /** Whether it failed after it had changed `count`. */
  readonly incomplete?: true;
  /** There if it came from the `pulsebus` command. */
  readonly command?: { readonly user: string; readonly host: string; readonly time: number };
}

/** @internal What a transport keeps, of all its flows. Each call sees all that the bus has announced. */
export interface StoredPulses {
  /** The store's time. */
  now(): Promise<number>;
  /** Reads afresh which flows there are. Former names are left out, and `has` knows them. */
  directory(): Promise<{ flows: string[]; has(flow: string): boolean }>;
  /** Whether the flow was stored when the flows were last read, which is some seconds ago at most. */
  knows(flow: string): boolean;
  /** A flow has one for its name, and one for each former name. */
  placesOf(flows: readonly string[]): PulsePlace[];
  /**
   * Cancels in the caller's transaction, and begins to before it returns. Gives a count for each
   * flow. `onEnd` is as for a send in that transaction.
   */
  cancelIn(
    transaction: unknown,
    flows: readonly string[],
    selection: Selection,
    onEnd: (committed: boolean) => void,
  ): Promise<number[]>;
  setPaused(flow: string, isPaused: boolean): Promise<void>;
  statusOf(flows: readonly string[]): Promise<FleetFlow[]>;
  fleet(): Promise<Fleet>;
  /** Leaves the report of a command for one of the processes that have `flow` to log. */
  leaveReport(flow: string, report: ActionReport): Promise<void>;
}
