import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { onAbort } from '../core/abort';
import { labelOf, nextId, type SharedState } from './shared-state';
import { Report, type TaskBatch, type ThreadCall, type Command, type Reply } from './protocol';
import { notCloneable, packThrown, unpackThrown } from './thrown';
import type { TransferList } from './transfer';

type Incoming = TaskBatch | Exclude<Command, Reply>;

/** A thread's connection to its pool. All that is posted arrives in order, results included. */
export class PoolPort {
  readonly #port: MessagePort;
  readonly #shared: SharedState;
  readonly #onMessage: (message: Incoming) => void;
  readonly #openCalls = new Map<number, (reply: Reply) => void>();
  #lastCallId = 0;
  /** The label of the report that is being cloned. */
  #posting: number | undefined;

  /** `onMessage` may be called on a task's stack. */
  constructor(port: MessagePort, shared: SharedState, onMessage: (message: Incoming) => void) {
    this.#port = port;
    this.#shared = shared;
    this.#onMessage = onMessage;
    port.on('message', (message: TaskBatch | Command) => this.#receive(message));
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
        this.#receive(entry.message as TaskBatch | Command);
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
  async call(message: unknown, ticket?: number, signal?: AbortSignal): Promise<unknown> {
    signal?.throwIfAborted();
    let unsubscribe: (() => void) | undefined;
    const reply = await new Promise<Reply>((resolve) => {
      const callId = this.#open({ message, ticket, abortable: signal !== undefined }, resolve);
      // Only the other side knows whether the abort came in time, so its reply still decides.
      unsubscribe =
        signal && onAbort(signal, (why) => this.report(Report.abort, callId, packThrown(why)));
    });
    unsubscribe?.();
    if (reply.thrown) signal?.throwIfAborted();
    return valueOf(reply);
  }

  /** As `call`, but blocks the thread. The call handler must answer without waiting. */
  callSync(message: unknown, ticket?: number): unknown {
    let reply: Reply | undefined;
    this.#open({ message, ticket, abortable: false }, (received) => (reply = received));
    while (reply === undefined) this.poll(Infinity);
    return valueOf(reply);
  }

  #open(call: ThreadCall, onReply: (reply: Reply) => void): number {
    const callId = (this.#lastCallId = nextId(this.#lastCallId));
    try {
      this.report(Report.call, callId, call);
    } catch (error) {
      throw notCloneable('What was sent', error);
    }
    this.#openCalls.set(callId, onReply);
    return callId;
  }

  #receive(message: TaskBatch | Command): void {
    if (Array.isArray(message) || message.kind !== 'reply') return this.#onMessage(message);
    this.#openCalls.get(message.callId)!(message);
    this.#openCalls.delete(message.callId);
  }
}

function valueOf({ value, thrown }: Reply): unknown {
  if (thrown) throw unpackThrown(thrown);
  return value;
}
