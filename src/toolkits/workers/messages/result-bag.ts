import { Deque } from '../../../core/collections/deque';
import { heapIsShort } from '../../../core/memory';
import { checkOptions } from '../../../core/options';
import { Waiters, waitRules, type WaitOptions } from '../../../core/collections/waiters';
import type { Outcome } from './outcome';

/** The outcomes of a queue's tasks, in the order that they ended. Iterating takes none out. */
export interface ResultBag<Request, Result> extends Iterable<Outcome<Request, Result>>, Disposable {
  /** The outcomes that it holds. */
  readonly size: number;
  /** Takes the oldest outcome, if there is one. */
  tryTake(): Outcome<Request, Result> | undefined;
  /** Waits for an outcome. Gives `undefined` on timeout, and once it is empty and no more can come. */
  take(options?: WaitOptions): Promise<Outcome<Request, Result> | undefined>;
  /** Stops collecting. What it holds can still be taken. */
  dispose(): void;
}

const WARNING_SIZE = 1_000_000;

export class OutcomeBag<Request, Result> implements ResultBag<Request, Result> {
  readonly #outcomes = new Deque<Outcome<Request, Result>>();
  readonly #takers = new Waiters<Outcome<Request, Result> | undefined>();
  /** Undefined once disposed. */
  #detach: (() => void) | undefined;
  #hasWarned = false;

  constructor(detach: () => void) {
    this.#detach = detach;
  }

  get size(): number {
    return this.#outcomes.size;
  }

  put(outcome: Outcome<Request, Result>): void {
    const taker = this.#takers.shift();
    if (taker) return taker.resolve(outcome);
    this.#outcomes.push(outcome);
    if (this.#hasWarned || (this.size < WARNING_SIZE && !heapIsShort(this.size))) return;
    this.#hasWarned = true;
    const message = `A result bag holds ${this.size} outcomes, and may fill the heap. Take them out, or dispose of the bag.`;
    process.emitWarning(message, { code: 'POOL_FULL' });
  }

  tryTake(): Outcome<Request, Result> | undefined {
    return this.#outcomes.shift();
  }

  async take(options?: WaitOptions): Promise<Outcome<Request, Result> | undefined> {
    checkOptions('take', options, waitRules);
    options?.signal?.throwIfAborted();
    if (this.size > 0 || !this.#detach) return this.tryTake();
    return this.#takers.wait(undefined, options);
  }

  dispose(): void {
    this.#detach?.();
    this.#detach = undefined;
    this.#takers.resolveAll(undefined);
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  [Symbol.iterator](): Iterator<Outcome<Request, Result>> {
    return [...this.#outcomes].values();
  }
}
