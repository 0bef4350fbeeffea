import { isThenable, RESOLVED } from '../../core/promises';
import type { PoolTask } from './pool-task';
import type { PostBatcher } from './messages/post-batcher';
import type { ThreadCall } from './messages/protocol';
import { notCloneable } from './errors';
import { packLossy, packValue, unpack, type Packed } from './messages/packing';

/** Serves what threads send through their `PoolPort`. */
export interface CallHandler {
  /** `task` is the sender, if that is a task that still runs. Must not throw. */
  note(message: unknown, task: PoolTask | undefined): void;
  /** To return a promise makes the caller wait. */
  call(message: unknown, task: PoolTask | undefined, signal: AbortSignal | undefined): unknown;
}

/** The calls that one thread has made. A task that waits for a reply lends its slot to another. */
export class OpenCalls {
  readonly #batcher: PostBatcher;
  readonly #onLent: () => void;
  /** By signal id. */
  readonly #controllers = new Map<number, AbortController>();
  /** The number of open calls, by caller. */
  readonly #waiting = new Map<unknown, number>();

  constructor(batcher: PostBatcher, onLent: () => void) {
    this.#batcher = batcher;
    this.#onLent = onLent;
  }

  get lentSlots(): number {
    return this.#waiting.size;
  }

  isAwaitedBy(task: PoolTask | undefined): boolean {
    return this.#waiting.has(task);
  }

  serve(
    callHandler: CallHandler,
    callId: number,
    call: ThreadCall,
    task: PoolTask | undefined,
  ): void {
    let answer: unknown;
    try {
      answer = callHandler.call(unpack(call.message), task, this.#signalFor(call.signalId));
    } catch (error) {
      return this.refuse(callId, error);
    }
    if (answer === RESOLVED) return this.#reply(callId, undefined);
    if (!isThenable(answer)) return this.#reply(callId, answer);

    // Any task may be awaiting a call of unknown origin, so that frees a slot too.
    const caller = task ?? callId;
    this.#count(caller, 1);
    answer.then(
      (value) => (this.#count(caller, -1), this.#reply(callId, value)),
      (error) => (this.#count(caller, -1), this.refuse(callId, error)),
    );
  }

  abort(signalId: number, reason: Packed): void {
    this.#controllers.get(signalId)?.abort(unpack(reason));
    this.forgetSignal(signalId);
  }

  forgetSignal(signalId: number): void {
    this.#controllers.delete(signalId);
  }

  refuse(callId: number, error: unknown): void {
    this.forgetSignal(callId);
    this.#batcher.command({ kind: 'reply', callId, thrown: packLossy(error) });
  }

  #reply(callId: number, answer: unknown): void {
    this.forgetSignal(callId);
    try {
      const value = answer === undefined ? undefined : packValue(answer, 'answer');
      this.#batcher.command({ kind: 'reply', callId, value });
    } catch (error) {
      this.refuse(callId, notCloneable('answer', error));
    }
  }

  #signalFor(signalId: number | undefined): AbortSignal | undefined {
    if (signalId === undefined) return undefined;
    if (!this.#controllers.has(signalId)) this.#controllers.set(signalId, new AbortController());
    return this.#controllers.get(signalId)!.signal;
  }

  #count(caller: unknown, change: number): void {
    const before = this.lentSlots;
    const open = (this.#waiting.get(caller) ?? 0) + change;
    if (open === 0) this.#waiting.delete(caller);
    else this.#waiting.set(caller, open);
    if (this.lentSlots === before) return;
    this.#batcher.command({ kind: 'lend', slots: this.lentSlots });
    this.#onLent();
  }
}
