import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { onAbort } from '../../core/abort';
import { deferred } from '../../core/promises';
import { labelOf, nextId, type SharedState } from './messages/shared-state';
import {
  Report,
  type TaskBatch,
  type ThreadCall,
  type PoolCommand,
  type CallReply,
} from './messages/protocol';
import { notCloneable } from './errors';
import { packLossy, packValue, unpack } from './messages/packing';
import type { TransferList } from './transfer';

type Incoming = TaskBatch | Exclude<PoolCommand, CallReply>;

/** How a call can be cancelled. */
export interface CallOptions {
  readonly signal?: AbortSignal;
  /** Whether the call handler must still hear of an abort after it has replied. */
  readonly signalLasts?: boolean;
}

/** A thread's connection to its pool. All that is posted arrives in order, results included. */
export class PoolPort {
  readonly #port: MessagePort;
  readonly #shared: SharedState;
  readonly #onMessage: (message: Incoming) => void;
  readonly #openCalls = new Map<number, (reply: CallReply) => void>();
  readonly #lastingSignalIds = new WeakMap<AbortSignal, number>();
  readonly #collectedSignals = new FinalizationRegistry((id: number) =>
    this.report(Report.signalGone, id, undefined),
  );
  /** Calls and lasting signals take their ids from one series. */
  #lastId = 0;
  /** The label of the report that is being cloned. */
  #posting: number | undefined;

  /** `onMessage` may be called on a task's stack. */
  constructor(port: MessagePort, shared: SharedState, onMessage: (message: Incoming) => void) {
    this.#port = port;
    this.#shared = shared;
    this.#onMessage = onMessage;
    port.on('message', (message: TaskBatch | PoolCommand) => this.#receive(message));
    port.on('messageerror', (error) => {
      throw error;
    });
  }

  /** Throws if `body` cannot be cloned. */
  report(kind: number, id: number, body: unknown, transferList?: TransferList): void {
    const outer = this.#posting;
    this.#shared.writeLabel((this.#posting = labelOf(kind, id)));
    try {
      this.#port.postMessage(body, transferList);
      this.#shared.countReport();
    } finally {
      // A getter can report while an outer report is being cloned, which uses up the outer one's label.
      if (outer !== undefined) this.#shared.writeLabel(outer);
      this.#posting = outer;
    }
  }

  /** Receives one message without the event loop, blocking for up to `waitMs`. False if none came. */
  poll(waitMs: number): boolean {
    for (;;) {
      const { postCount } = this.#shared;
      const entry = receiveMessageOnPort(this.#port);
      if (entry) {
        this.#receive(entry.message as TaskBatch | PoolCommand);
        return true;
      }
      if (waitMs === 0 || !this.#shared.waitForPost(postCount, waitMs)) return false;
    }
  }

  /** Sends a message that needs no reply. */
  note(message: unknown, ticket = 0): void {
    this.report(Report.note, ticket, message);
  }

  /** Asks the pool's call handler, on behalf of the task with `ticket`. */
  async call(
    message: unknown,
    ticket?: number,
    { signal, signalLasts }: CallOptions = {},
  ): Promise<unknown> {
    signal?.throwIfAborted();
    const callId = this.#nextId();
    const signalId = signal && (signalLasts ? this.#idOfLasting(signal) : callId);
    const { promise, resolve } = deferred<CallReply>();
    this.#open(callId, message, ticket, signalId, resolve);
    // Only the other side knows whether an abort came in time, so its reply still decides.
    const unsubscribe = signal && !signalLasts ? this.#forwardAbort(signal, callId) : undefined;
    const reply = await promise;
    unsubscribe?.();
    if (reply.thrown) signal?.throwIfAborted();
    return valueOf(reply);
  }

  /** As `call`, but blocks the thread. The call handler must answer without waiting. */
  callSync(message: unknown, ticket?: number, { signal, signalLasts }: CallOptions = {}): unknown {
    signal?.throwIfAborted();
    const signalId = signal && signalLasts ? this.#idOfLasting(signal) : undefined;
    let reply: CallReply | undefined;
    this.#open(this.#nextId(), message, ticket, signalId, (received) => (reply = received));
    while (reply === undefined) this.poll(Infinity);
    return valueOf(reply);
  }

  #open(
    callId: number,
    message: unknown,
    ticket: number | undefined,
    signalId: number | undefined,
    onReply: (reply: CallReply) => void,
  ): void {
    try {
      const call: ThreadCall = { message: packValue(message, 'message'), ticket, signalId };
      this.report(Report.call, callId, call);
    } catch (error) {
      throw notCloneable('message', error, message);
    }
    this.#openCalls.set(callId, onReply);
  }

  /** This thread cannot tell when the other side is done with the signal, so it is watched until it is collected. */
  #idOfLasting(signal: AbortSignal): number {
    let id = this.#lastingSignalIds.get(signal);
    if (id === undefined) {
      this.#lastingSignalIds.set(signal, (id = this.#nextId()));
      this.#collectedSignals.register(signal, id);
      this.#forwardAbort(signal, id);
    }
    return id;
  }

  #forwardAbort(signal: AbortSignal, id: number): () => void {
    return onAbort(signal, (reason) => this.report(Report.abort, id, packLossy(reason)));
  }

  #nextId(): number {
    return (this.#lastId = nextId(this.#lastId));
  }

  #receive(message: TaskBatch | PoolCommand): void {
    if (Array.isArray(message) || message.kind !== 'reply') return this.#onMessage(message);
    this.#openCalls.get(message.callId)!(message);
    this.#openCalls.delete(message.callId);
  }
}

function valueOf({ value, thrown }: CallReply): unknown {
  if (thrown) throw unpack(thrown);
  return value && unpack(value);
}
