import { onAbort } from './abort';
import { deferred } from './promises';
import type { WaitOptions } from './collections/waiters';

/** The moment at which waiting ends: the earliest of the timeouts and signals that it is given. */
export class Deadline {
  /** When its earliest timeout ends, by `performance.now()`. */
  at = Infinity;
  readonly #controller = new AbortController();
  readonly #cleanUps: (() => void)[] = [];
  #released = false;

  /** Aborts when the deadline passes. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Brings the deadline forward to `timeoutMs` from now, or to when `signal` aborts. */
  limit({ timeoutMs = Infinity, signal }: WaitOptions): this {
    if (this.#released || this.signal.aborted) return this;
    if (timeoutMs !== Infinity) {
      this.at = Math.min(this.at, performance.now() + timeoutMs);
      const timer = setTimeout(() => this.pass(), timeoutMs);
      this.#cleanUps.push(() => clearTimeout(timer));
    }
    if (signal?.aborted) this.pass();
    else if (signal) this.#cleanUps.push(onAbort(signal, () => this.pass()));
    return this;
  }

  pass(): void {
    this.#controller.abort();
  }

  /** Whether `work` ended in time. Rejects if it failed in time. */
  meets(work: unknown): Promise<boolean> {
    const { promise, resolve, reject } = deferred<boolean>();
    Promise.resolve(work).then(() => resolve(true), reject);
    if (this.signal.aborted) resolve(false);
    else this.#cleanUps.push(onAbort(this.signal, () => resolve(false)));
    return promise;
  }

  /** Drops its timers and listeners. */
  release(): void {
    this.#released = true;
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
  }
}
