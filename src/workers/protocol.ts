import type { MessagePort } from 'node:worker_threads';
import type { Thrown } from './thrown';

/** What a thread is started with. */
export interface ThreadData {
  readonly port: MessagePort;
  readonly memory: SharedArrayBuffer;
  readonly tasksPerThread: number;
  /** Where tsx is, if the process was started by it. */
  readonly tsxPath: string | undefined;
}

/** A function that threads can load. */
export interface TaskSource {
  readonly id: number;
  readonly path: string;
  readonly exportName: string;
  /** If given, the export is called once a thread, with `argument` and the link, and gives the function. */
  readonly factory?: {
    readonly argument: unknown;
    /** The module that it loads in turn, to name in errors. */
    readonly loads: string;
  };
}

/** Tasks, three items each: ticket, source id, request. Flat, because that clones fastest. */
export type TaskBatch = unknown[];

/** What the pool tells a thread, besides batches. */
export type Command =
  | { readonly kind: 'define'; readonly source: TaskSource }
  | { readonly kind: 'cancel'; readonly ticket: number; readonly reason: Thrown }
  | { readonly kind: 'lend'; readonly slots: number }
  | Reply;

export interface Reply {
  readonly kind: 'reply';
  readonly callId: number;
  readonly value?: unknown;
  readonly thrown?: Thrown;
}

/** What a thread tells the pool. The kind and an id go in shared memory, and the message is the body. */
export const Report = {
  ready: 0,
  /** Id: the ticket. Body: the result. */
  value: 1,
  /** Id: the ticket. Body: a `Thrown`. */
  error: 2,
  /** Id: the sender's ticket, or 0. Body: a message that needs no reply. */
  note: 3,
  /** Id: the call's. Body: a `ThreadCall`. */
  call: 4,
  /** Id: the call's. Body: the reason, as a `Thrown`. */
  abort: 5,
} as const;

export interface ThreadCall {
  readonly message: unknown;
  /** The task that calls, if one does. */
  readonly ticket: number | undefined;
  readonly abortable: boolean;
}
