import { PulseBusError } from '../../core/errors';
import { heapIsShort, heapRefusal } from '../../core/memory';
import { deferred, noop, RESOLVED } from '../../core/promises';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import { Waiters, type AbortOptions, type WaitOptions } from '../../core/collections/waiters';
import { watchForDeadlock, WatchedPump } from './deadlocks';

/** Runs a pump's work one piece at a time, in the order of the calls. */
export class Turns {
  readonly #capacity: number;
  readonly #waiting = new Waiters<boolean>();
  readonly #draining = new Waiters();
  readonly #pump = new WatchedPump();
  #busy = false;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get count(): number {
    return this.#waiting.size + Number(this.#busy);
  }

  /** Queues `work`, which must not reject. Throws `PUMP_FULL` at capacity. */
  post(work: () => unknown): void {
    void this.#runInTurn(this.#takeTurn(undefined), work, undefined);
  }

  /** Queues `work` and gives its result. Throws `PUMP_FULL` at capacity. */
  send<Result>(work: () => Result, options: WaitOptions | undefined): Promise<Awaited<Result>> {
    const turn = this.#takeTurn(options);
    if (turn === true) return this.#runInTurn(turn, work, options);
    const hasTimeout = (options?.timeoutMs ?? Infinity) !== Infinity;
    // A send that is refused as a deadlock is still in the queue, so it must pass its turn on.
    const skipTurn = (): void => void turn.then(() => this.#passOn(), noop);
    const watched = watchForDeadlock(turn, this.#pump, { hasTimeout, onRefused: skipTurn });
    return this.#runInTurn(watched, work, options);
  }

  drain(options?: AbortOptions): Promise<void> {
    if (!this.#busy) return RESOLVED;
    const drained = this.#draining.wait(undefined, options);
    return watchForDeadlock(drained, this.#pump, { hasTimeout: false, onRefused: noop });
  }

  /** For the running work: waits for `task`, but stops waiting if the task waits for this pump. */
  async awaitUnlessDeadlocked(task: () => Promise<void>): Promise<void> {
    const { promise, resolve, reject } = deferred();
    this.#pump.stopWaiting = resolve;
    task().then(resolve, reject);
    try {
      await promise;
    } finally {
      this.#pump.stopWaiting = undefined;
    }
  }

  /** Gives false if the timeout comes before the turn. */
  #takeTurn(options: WaitOptions | undefined): true | Promise<boolean> {
    if (!this.#busy) return (this.#busy = true);
    const { size } = this.#waiting;
    if (size >= this.#capacity) {
      throw new PulseBusError(
        'PUMP_FULL',
        `The pump is full (capacity ${this.#capacity}). Await drain() now and then, or raise its capacity.`,
      );
    }
    if (this.#capacity !== Infinity && heapIsShort(size))
      throw new PulseBusError('PUMP_FULL', `The pump holds ${size} messages. ${heapRefusal()}`);
    return this.#waiting.wait(undefined, options, false);
  }

  // Each caller awaits its own turn, so the work runs in that caller's async context.
  async #runInTurn<Result>(
    turn: true | Promise<boolean>,
    work: () => Result,
    options: WaitOptions | undefined,
  ): Promise<Awaited<Result>> {
    if (!(await turn)) {
      throw new PulseBusError(
        'TIMEOUT',
        `The pump was still busy after ${options?.timeoutMs} ms, so the function did not run.`,
      );
    }
    try {
      if (sliceIsSpent()) await nextTurn();
      options?.signal?.throwIfAborted();
      return await this.#pump.run(work);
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
