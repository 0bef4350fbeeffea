// What a user sees of the pulses that a bus and its transport keep.
import type { FlowClass } from '../../pulse/flow';
import type { Pulse, PulseType } from '../../pulse/pulse';
import type { DeadLetter } from './dead-letter';
import type { BusHealth } from './stats';

/** Chooses the pulses that have all that it gives. */
export interface PulseFilter {
  /** A flow of this bus, or any flow that the transport has stored. Default: the flows of this bus. */
  flow?: FlowClass | string;
  /** A class, with those that extend it, or a stored name. */
  type?: PulseType | string;
  pulseId?: string;
  correlationId?: string;
  tag?: string;
  /** Sent before this time or, for a dead letter, dead before it. */
  before?: Date;
  /** A call that changes pulses refuses an empty filter. This says that all are meant. */
  all?: true;
}

/** `delayed` is not due yet, `waiting` is due, and `retrying` has failed and is to run again. */
export type PendingState = 'delayed' | 'waiting' | 'retrying' | 'running';

/** Chooses among the pulses that have not ended. */
export interface PendingFilter extends PulseFilter {
  state?: PendingState;
}

/** Chooses among the dead letters. */
export interface DeadLetterFilter extends PulseFilter {
  /** The `id` that `find` gave. */
  id?: string;
}

/** Which page to read. */
export interface PageOptions {
  /** A whole number from 1. Default 100. A page of very big pulses has fewer, and a `next`. */
  limit?: number;
  /** The `next` of the page before. */
  after?: string | undefined;
}

/** Which page of dead letters to read. */
export interface DeadLetterPageOptions extends PageOptions {
  /** Default false. */
  newestFirst?: boolean;
}

/** A part of a list. */
export interface Page<T> {
  items: T[];
  /** There if more follow. It is a position, so a removal never makes the next page skip an item. */
  next?: string;
}

/** A pulse that one flow has yet to handle. */
export interface PendingPulse {
  /** An `UnreadablePulse`, if this process cannot revive what is stored. */
  readonly pulse: Pulse;
  readonly flow: string;
  readonly state: PendingState;
  /** When its next attempt may begin or, if that has passed, when it became due. */
  readonly dueAt: Date;
  /** How many attempts have failed. */
  readonly attempts: number;
  /** What the last of them threw. */
  readonly error?: unknown;
  readonly tag?: string;
  readonly correlationId: string;
}

/** A dead letter, with all that is kept of it. */
export interface FoundDeadLetter extends DeadLetter {
  /** Names this letter in a filter. */
  readonly id: string;
  /** When it became a dead letter. */
  readonly time: Date;
  /** Its last ten failed attempts, oldest first. */
  readonly history: readonly { readonly time: Date; readonly error: unknown }[];
  readonly tag?: string;
  readonly correlationId: string;
}

/** What `cancel` takes besides its filter. */
export interface CancelOptions {
  /** The pulses are cancelled only if this commits. Default: the one that a send would join. */
  transaction?: unknown;
}

/** What `replay` takes besides its filter. */
export interface ReplayOptions {
  /** Gives the pulse to run in place of a letter's. It takes over that one's id. */
  change?: (pulse: Pulse) => Pulse;
}

/**
 * The pulses that are delayed, waiting, retrying or running. A pulse counts once for each flow.
 *
 * @example
 * await conduit.send(new Remind(id), { delayMs: 3 * DAY, tag: `invoice:${id}` });
 * await nexus.pending.cancel({ tag: `invoice:${id}` });
 */
export interface PendingPulses {
  /** Oldest first. */
  find(filter?: PendingFilter, page?: PageOptions): Promise<Page<PendingPulse>>;
  count(filter?: PendingFilter): Promise<number>;
  /** Ends the delay, or the pause before the retry, of each that has one. Gives how many. */
  runNow(filter: PendingFilter): Promise<number>;
  /** Ends them with no dead letter. One that runs has its `signal` aborted. Gives how many. */
  cancel(filter: PendingFilter, options?: CancelOptions): Promise<number>;
}

/**
 * The dead letters that a bus and its transport have kept.
 *
 * @example
 * await nexus.deadLetters.replay({ flow: 'SendReceipt' });
 */
export interface DeadLetters {
  /** Oldest first: those in memory, then those that the transport keeps. */
  list(): Promise<DeadLetter[]>;
  /** Oldest first, unless the page says otherwise. */
  find(filter?: DeadLetterFilter, page?: DeadLetterPageOptions): Promise<Page<FoundDeadLetter>>;
  count(filter?: DeadLetterFilter): Promise<number>;
  /** Sends the chosen letters (by default, all) to their own flows again. Gives how many. */
  replay(
    which?: DeadLetterFilter | ((letter: DeadLetter) => boolean),
    options?: ReplayOptions,
  ): Promise<number>;
  /** Deletes them for good. Gives how many. */
  discard(filter: DeadLetterFilter): Promise<number>;
}

/** A running process that uses the transport. */
export interface FleetProcess {
  id: string;
  host: string;
  pid: number;
  startedAt: Date;
  /** The flows that it consumes. */
  flows: string[];
  /** As its own `health()` gives them. */
  problems: string[];
}

/** One flow, over all processes. */
export interface FleetFlow {
  /** Waiting for a first attempt, or for another. */
  waiting: number;
  delayed: number;
  running: number;
  deadLetters: number;
  /** How long the oldest pulse that is due has waited, or 0 if none does. */
  oldestWaitingMs: number;
  paused: boolean;
  /** How many running processes consume it. */
  consumers: number;
}

/** The processes and the flows of one transport. */
export interface Fleet {
  processes: FleetProcess[];
  /** By the flow's name. */
  flows: Record<string, FleetFlow>;
}

/** @internal What stands behind the calls of a Nexus that manage pulses. */
export interface Manager {
  readonly pending: PendingPulses;
  readonly deadLetters: DeadLetters;
  setPaused(flow: FlowClass | string, isPaused: boolean): Promise<void>;
  /** @param health This process's. */
  fleet(health: () => BusHealth): Promise<Fleet>;
}
