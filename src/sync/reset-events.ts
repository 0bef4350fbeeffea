import { aBoolean, checkOptions, checkValue } from '../core/options';
import { Waiters, waitRules, type WaitOptions } from '../core/waiters';

/** An event that releases one waiter for each `set`, oldest first. */
export class AutoResetEvent {
  readonly #waiters = new Waiters<boolean>();
  #isSet: boolean;

  constructor(initiallySet = false) {
    checkValue('AutoResetEvent', 'initiallySet', initiallySet, aBoolean);
    this.#isSet = initiallySet;
  }

  /** Releases the oldest waiter. With none, it is remembered for the next, but only once. */
  set(): void {
    const waiter = this.#waiters.shift();
    if (waiter) waiter.resolve(true);
    else this.#isSet = true;
  }

  /** Takes one `set`. False on timeout; a wait that times out or is cancelled takes none. */
  async wait(options?: WaitOptions): Promise<boolean> {
    checkOptions('AutoResetEvent.wait', options, waitRules);
    options?.signal?.throwIfAborted();
    if (!this.#isSet) return await this.#waiters.wait(undefined, options, false);
    this.#isSet = false;
    return true;
  }
}

/** An event that releases every waiter, from `set` until `reset`. */
export class ManualResetEvent {
  readonly #waiters = new Waiters<boolean>();
  #isSet: boolean;

  constructor(initiallySet = false) {
    checkValue('ManualResetEvent', 'initiallySet', initiallySet, aBoolean);
    this.#isSet = initiallySet;
  }

  /** Whether a `wait` would go straight through. */
  get isSet(): boolean {
    return this.#isSet;
  }

  /** Releases every waiter, even if `reset` follows at once. */
  set(): void {
    this.#isSet = true;
    this.#waiters.resolveAll(true);
  }

  /** Makes later calls of `wait` wait again. */
  reset(): void {
    this.#isSet = false;
  }

  /** Waits until the event is set. False on timeout. */
  async wait(options?: WaitOptions): Promise<boolean> {
    checkOptions('ManualResetEvent.wait', options, waitRules);
    options?.signal?.throwIfAborted();
    return this.#isSet || (await this.#waiters.wait(undefined, options, false));
  }
}
