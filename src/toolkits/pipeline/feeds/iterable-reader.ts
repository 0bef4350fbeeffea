import { kindOf } from '../../../core/describe';
import { anIterable, destroyIfStream } from '../../../core/iterables';

type Source = Partial<Iterable<unknown> & AsyncIterable<unknown>> | null | undefined;

export interface ReadListener {
  onItem(item: unknown): void;
  onEnd(): void;
  onError(error: unknown): void;
}

/** Reads any iterable, and a synchronous one without a promise. Each `read` has one answer. */
export class IterableReader {
  /** An asynchronous read has not been answered yet. */
  isWaiting = false;
  readonly #source: Source;
  readonly #listener: ReadListener;
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  #isAsync = false;
  #isOver = false;
  #lastRead: Promise<void> | undefined;
  #closed: Promise<unknown> | undefined;

  constructor(source: unknown, listener: ReadListener) {
    this.#source = source as Source;
    this.#listener = listener;
  }

  read(): void {
    let result: IteratorResult<unknown> | Promise<IteratorResult<unknown>>;
    try {
      result = (this.#iterator ??= this.#open()).next();
    } catch (error) {
      return this.#onError(error);
    }
    if (this.#isAsync) this.#await(result);
    else this.#onResult(result as IteratorResult<unknown>);
  }

  /** Resolves once the source has closed and any read is answered. It never rejects. */
  close(): Promise<unknown> {
    // The error that stopped the run is the one to report, not one from closing.
    return (this.#closed ??= Promise.allSettled([this.#lastRead, this.#return()]));
  }

  #open(): Iterator<unknown> | AsyncIterator<unknown> {
    const source = this.#source;
    if (!anIterable.accepts(source)) {
      throw new TypeError(`Expected ${anIterable.takes}, but got ${kindOf(source)}.`);
    }
    this.#isAsync = source![Symbol.asyncIterator] !== undefined;
    return this.#isAsync ? source![Symbol.asyncIterator]!() : source![Symbol.iterator]!();
  }

  #await(result: IteratorResult<unknown> | Promise<IteratorResult<unknown>>): void {
    this.isWaiting = true;
    this.#lastRead = Promise.resolve(result).then(
      (settled) => this.#onResult(settled),
      (error) => this.#onError(error),
    );
  }

  #onResult(result: IteratorResult<unknown>): void {
    this.isWaiting = false;
    let item: unknown;
    try {
      // A hand-written iterator may give anything.
      if (result.done) this.#isOver = true;
      else item = result.value;
    } catch (error) {
      return this.#onError(error);
    }
    if (this.#isOver) this.#listener.onEnd();
    else this.#listener.onItem(item);
  }

  #onError(error: unknown): void {
    this.isWaiting = false;
    this.#isOver = true;
    this.#listener.onError(error);
  }

  async #return(): Promise<void> {
    if (this.#isOver) return;
    destroyIfStream(this.#source);
    await (this.#iterator ?? this.#open()).return?.();
  }
}
