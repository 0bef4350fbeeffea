import type { SharedState } from './messages/shared-state';
import type { PoolPort } from './pool-port';
import type { TaskContext } from './task';

const POLL = Symbol('look');
type PollingSignal = AbortSignal & { [POLL](): boolean };

/** Makes a real `AbortSignal` check shared memory when it is read, so that a synchronous loop sees an abort. */
const pollingSignal: ThisType<PollingSignal> & object = {
  __proto__: AbortSignal.prototype,
  get aborted(): boolean {
    return this[POLL]();
  },
  get reason(): unknown {
    return this[POLL]()
      ? (Reflect.get(AbortSignal.prototype, 'reason', this) as unknown)
      : undefined;
  },
  throwIfAborted(): void {
    if (this[POLL]()) throw this.reason;
  },
};

/** The context of one task. */
export class RunningTask implements TaskContext {
  readonly #shared: SharedState;
  readonly #pool: PoolPort;
  #controller: AbortController | undefined;
  #isAborted = false;

  constructor(
    readonly ticket: number,
    shared: SharedState,
    pool: PoolPort,
  ) {
    this.#shared = shared;
    this.#pool = pool;
  }

  get signal(): AbortSignal {
    return this.#control().signal;
  }

  abort(reason: unknown): void {
    this.#isAborted = true;
    this.#control().abort(reason);
  }

  #control(): AbortController {
    if (this.#controller) return this.#controller;
    this.#controller = new AbortController();
    const signal = Object.setPrototypeOf(this.#controller.signal, pollingSignal) as PollingSignal;
    signal[POLL] = () => this.#poll();
    return this.#controller;
  }

  #poll(): boolean {
    // The pool posts the reason before it marks the task, so the command that calls `abort` is on the port.
    while (!this.#isAborted && this.#shared.isCancelled(this.ticket) && this.#pool.poll(0));
    return this.#isAborted;
  }
}
