import { PulseBusError } from '../core/errors';
import { RESOLVED } from '../core/promises';
import { nextTurn, sliceIsSpent } from '../core/time-slice';
import { Waiters, type AbortOptions, type WaitOptions } from '../core/waiters';

/** Runs work one piece at a time, in the order of the calls. */
export class Turns {
  readonly #capacity: number;
  readonly #waiting = new Waiters<boolean>();
  readonly #draining = new Waiters();
  #busy = false;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get count(): number {
    return this.#waiting.size + Number(this.#busy);
  }

  /** Throws `PUMP_FULL` at once, so that a caller who ignores the promise still learns of it. */
  run<Result>(work: () => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    if (this.#waiting.size >= this.#capacity) {
      throw new PulseBusError(
        'PUMP_FULL',
        `The pump is full (capacity ${this.#capacity}). Await drain() now and then, or raise its capacity.`,
      );
    }
    return this.#runInTurn(work, options);
  }

  drain(options?: AbortOptions): Promise<void> {
    return this.#busy ? this.#draining.wait(undefined, options) : RESOLVED;
  }

  // Each caller awaits its own turn, so the work runs in that caller's async context.
  async #runInTurn<Result>(work: () => Result, options?: WaitOptions): Promise<Awaited<Result>> {
    const turn = !this.#busy || this.#waiting.wait(undefined, options, false);
    this.#busy = true;
    if (!(await turn)) {
      throw new PulseBusError(
        'TIMEOUT',
        `The pump was still busy after ${options?.timeoutMs} ms, so the function did not run.`,
      );
    }
    try {
      if (sliceIsSpent()) await nextTurn();
      options?.signal?.throwIfAborted();
      return await work();
    } finally {
      this.#passOn();
    }
  }

  #passOn(): void {
    const next = this.#waiting.shift();
    if (next) return next.resolve(true);
    this.#busy = false;
    this.#draining.resolveAll();
  }
}
