import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { onAbort } from '../core/abort';
import { labelOf, nextId, type Board } from './board';
import { Report, type Batch, type Call, type Order, type Reply } from './protocol';
import { notCloneable, packThrown, unpackThrown } from './thrown';
import type { TransferList } from './transfer';

type Incoming = Batch | Exclude<Order, Reply>;

/** A thread's line to its pool. All that is posted arrives in order, results included. */
export class Link {
  readonly #port: MessagePort;
  readonly #board: Board;
  readonly #onMessage: (message: Incoming) => void;
  readonly #openCalls = new Map<number, (reply: Reply) => void>();
  #lastCallId = 0;
  /** The label of the report that is being cloned. */
  #posting: number | undefined;

  /** `onMessage` may be called on a task's stack. */
  constructor(port: MessagePort, board: Board, onMessage: (message: Incoming) => void) {
    this.#port = port;
    this.#board = board;
    this.#onMessage = onMessage;
    port.on('message', (message: Batch | Order) => this.#receive(message));
    port.on('messageerror', (error) => {
      throw error;
    });
  }

  /** Throws if `body` cannot be cloned. */
  report(kind: number, id: number, body: unknown, transferList?: TransferList): void {
    const outer = this.#posting;
    this.#board.writeLabel((this.#posting = labelOf(kind, id)));
    try {
      this.#port.postMessage(body, transferList);
      this.#board.countReport();
    } finally {
      // A getter in another report's body made this one, which has taken that report's place.
      if (outer !== undefined) this.#board.writeLabel(outer);
      this.#posting = outer;
    }
  }

  /** Receives one message without the event loop, blocking for up to `waitMs`. False if none came. */
  poll(waitMs: number): boolean {
    for (;;) {
      const { rings } = this.#board;
      const entry = receiveMessageOnPort(this.#port);
      if (entry) {
        this.#receive(entry.message as Batch | Order);
        return true;
      }
      if (waitMs === 0 || !this.#board.waitForRing(rings, waitMs)) return false;
    }
  }

  /** Sends a message that needs no reply. */
  note(message: unknown, ticket = 0): void {
    this.report(Report.note, ticket, message);
  }

  /** Asks the pool's switchboard, on behalf of the task with `ticket`. */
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

  /** As `call`, but blocks the thread. The switchboard must answer without waiting. */
  callSync(message: unknown, ticket?: number): unknown {
    let reply: Reply | undefined;
    this.#open({ message, ticket, abortable: false }, (received) => (reply = received));
    while (reply === undefined) this.poll(Infinity);
    return valueOf(reply);
  }

  #open(call: Call, onReply: (reply: Reply) => void): number {
    const callId = (this.#lastCallId = nextId(this.#lastCallId));
    try {
      this.report(Report.call, callId, call);
    } catch (error) {
      throw notCloneable('What was sent', error);
    }
    this.#openCalls.set(callId, onReply);
    return callId;
  }

  #receive(message: Batch | Order): void {
    if (Array.isArray(message) || message.kind !== 'reply') return this.#onMessage(message);
    this.#openCalls.get(message.callId)!(message);
    this.#openCalls.delete(message.callId);
  }
}

function valueOf({ value, thrown }: Reply): unknown {
  if (thrown) throw unpackThrown(thrown);
  return value;
}
