import type { MessagePort } from 'node:worker_threads';
import type { Packed } from './packing';

/** What a thread is started with. */
export interface ThreadData {
  readonly port: MessagePort;
  readonly memory: SharedArrayBuffer;
  readonly tasksPerThread: number;
  readonly recordTimes: boolean;
  /** Where tsx is, if the process was started by it. */
  readonly tsxPath: string | undefined;
}

/** A function that threads can load. */
export interface TaskSource {
  readonly id: number;
  readonly path: string;
  readonly exportName: string;
  /** If given, the export is called in each thread, with `argument` and the `PoolPort`, and gives the function. */
  readonly factory?: {
    readonly argument: unknown;
    /** The module that it loads in turn, to name in errors. */
    readonly loads: string;
  };
}

/** The module to name in a message about `source`. */
export function moduleOf(source: TaskSource): string {
  return source.factory?.loads ?? source.path;
}

/** Tasks, three items each: ticket, source id, request. Flat, because that clones fastest. */
export type TaskBatch = unknown[];

/** What the pool tells a thread, besides batches. */
export type PoolCommand =
  | { readonly kind: 'define'; readonly source: TaskSource }
  | {
      readonly kind: 'task';
      readonly ticket: number;
      readonly sourceId: number;
      readonly request: Packed;
    }
  | { readonly kind: 'cancel'; readonly ticket: number; readonly reason: Packed }
  | { readonly kind: 'lend'; readonly slots: number }
  | CallReply;

export interface CallReply {
  readonly kind: 'reply';
  readonly callId: number;
  /** Absent for `undefined`. */
  readonly value?: Packed;
  readonly thrown?: Packed;
}

/** What a thread tells the pool. The kind and an id go in shared memory, and the message is the body. */
export const Report = {
  ready: 0,
  /** Id: the ticket. Body: a result that needs no mending. */
  value: 1,
  /** Id: the ticket. Body: the result, packed. */
  packedValue: 2,
  /** Id: the ticket. Body: what was thrown, packed. */
  error: 3,
  /** Id: the sender's ticket, or 0. Body: a message that needs no reply. */
  note: 4,
  /** Id: the call's. Body: a `ThreadCall`. */
  call: 5,
  /** Id: the signal's. Body: the reason, packed. */
  abort: 6,
  /** Id: that of a lasting signal, which has been collected and so can never abort. */
  signalGone: 7,
  /** Id: the source that the thread begins to load. */
  loading: 8,
  loaded: 9,
  /** Body: a `ConsoleWrite`. */
  output: 10,
  /** Body: the uncaught error that is about to end the thread, packed. */
  crash: 11,
} as const;

export interface ThreadCall {
  readonly message: Packed;
  /** The task that calls, if one does. */
  readonly ticket: number | undefined;
  /** Names the call's signal, if it has one: the call's own id, unless the signal lasts beyond the reply. */
  readonly signalId: number | undefined;
}

/** One write to the console. */
export interface ConsoleWrite {
  readonly stream: 'stdout' | 'stderr';
  readonly chunk: string | Uint8Array;
  readonly encoding: BufferEncoding;
}
