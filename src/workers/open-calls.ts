import { isThenable, RESOLVED } from '../core/promises';
import type { PoolTask } from './pool-task';
import type { PostBatcher } from './post-batcher';
import type { ThreadCall } from './protocol';
import { notCloneable, packThrown, unpackThrown, type Thrown } from './thrown';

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
    const controller = call.abortable ? new AbortController() : undefined;
    let answer: unknown;
    try {
      answer = callHandler.call(call.message, task, controller?.signal);
    } catch (error) {
      return this.refuse(callId, error);
    }
    if (answer === RESOLVED) return this.#reply(callId, undefined);
    if (!isThenable(answer)) return this.#reply(callId, answer);

    // Any task may be awaiting a call of unknown origin, so that frees a slot too.
    const caller = task ?? callId;
    if (controller) this.#controllers.set(callId, controller);
    this.#count(caller, 1);
    const close = (): void => {
      this.#controllers.delete(callId);
      this.#count(caller, -1);
    };
    answer.then(
      (value) => (close(), this.#reply(callId, value)),
      (error) => (close(), this.refuse(callId, error)),
    );
  }

  abort(callId: number, reason: Thrown): void {
    this.#controllers.get(callId)?.abort(unpackThrown(reason));
  }

  refuse(callId: number, error: unknown): void {
    this.#batcher.command({ kind: 'reply', callId, thrown: packThrown(error) });
  }

  #reply(callId: number, value: unknown): void {
    try {
      this.#batcher.command({ kind: 'reply', callId, value });
    } catch (error) {
      this.refuse(callId, notCloneable('The answer', error));
    }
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
