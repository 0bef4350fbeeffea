import { GrowthWarning } from '../../core/growth-warning';
import { aBoolean, checkOptions, checkValue } from '../../core/options';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import { Waiters, waitRules, type WaitOptions } from '../../core/collections/waiters';

/** The calls of `wait` on one event. */
class EventWaiters extends Waiters<boolean> {
  readonly #growth = new GrowthWarning(
    (held) => `${held} calls wait for a reset event. Give them a timeout or a signal.`,
  );

  /** Waits unless `isSet`. It yields now and then, so that a loop of waits cannot starve timers. */
  async pass(isSet: boolean, options: WaitOptions | undefined): Promise<boolean> {
    if (!isSet) this.#growth.check(this.size);
    const isReleased = isSet || (await this.wait(undefined, options, false));
    if (sliceIsSpent()) await nextTurn();
    return isReleased;
  }
}

/**
 * An event that releases one waiter for each `set`, oldest first.
 *
 * @example
 * const workArrived = new AutoResetEvent();
 * while (await workArrived.wait({ timeoutMs: 1000 })) await doWork();
 */
export class AutoResetEvent {
  readonly #waiters = new EventWaiters();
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
    const wasSet = this.#isSet;
    this.#isSet = false;
    return await this.#waiters.pass(wasSet, options);
  }
}

/**
 * An event that releases every waiter, from `set` until `reset`.
 *
 * @example
 * const connected = new ManualResetEvent();
 * socket.on('connect', () => connected.set()).on('close', () => connected.reset());
 * await connected.wait();
 */
export class ManualResetEvent {
  readonly #waiters = new EventWaiters();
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
    return await this.#waiters.pass(this.#isSet, options);
  }
}
