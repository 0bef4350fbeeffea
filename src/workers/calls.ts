import { isThenable, RESOLVED } from '../core/promises';
import type { Job } from './job';
import type { Outbox } from './outbox';
import type { Call } from './protocol';
import { notCloneable, packThrown, unpackThrown, type Thrown } from './thrown';

/** Serves what threads send through their `Link`. */
export interface Switchboard {
  /** `job` is the sender, if that is a task that still runs. Must not throw. */
  note(message: unknown, job: Job | undefined): void;
  /** To return a promise makes the caller wait. */
  call(message: unknown, job: Job | undefined, signal: AbortSignal | undefined): unknown;
}

/** The calls that one thread has made. A task that waits for a reply lends its slot to another. */
export class Calls {
  readonly #outbox: Outbox;
  readonly #onLent: () => void;
  readonly #controllers = new Map<number, AbortController>();
  /** The number of open calls, by caller. */
  readonly #waiting = new Map<unknown, number>();

  constructor(outbox: Outbox, onLent: () => void) {
    this.#outbox = outbox;
    this.#onLent = onLent;
  }

  get lentSlots(): number {
    return this.#waiting.size;
  }

  isAwaitedBy(job: Job | undefined): boolean {
    return this.#waiting.has(job);
  }

  serve(switchboard: Switchboard, callId: number, call: Call, job: Job | undefined): void {
    const controller = call.abortable ? new AbortController() : undefined;
    let answer: unknown;
    try {
      answer = switchboard.call(call.message, job, controller?.signal);
    } catch (error) {
      return this.refuse(callId, error);
    }
    if (answer === RESOLVED) return this.#reply(callId, undefined);
    if (!isThenable(answer)) return this.#reply(callId, answer);

    // Any task may be awaiting a call of unknown origin, so that frees a slot too.
    const caller = job ?? callId;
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
    this.#outbox.order({ kind: 'reply', callId, thrown: packThrown(error) });
  }

  #reply(callId: number, value: unknown): void {
    try {
      this.#outbox.order({ kind: 'reply', callId, value });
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
    this.#outbox.order({ kind: 'lend', slots: this.lentSlots });
    this.#onLent();
  }
}
