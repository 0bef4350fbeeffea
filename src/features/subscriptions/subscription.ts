import type { SubscribeOptions, Subscription } from '../../bus/contracts/subscription';
import { onAbort } from '../../core/abort';
import { Deque } from '../../core/collections/deque';
import { heapIsShort } from '../../core/memory';
import { Waiters } from '../../core/collections/waiters';
import { immediate } from '../../core/options';
import type { Pulse } from '../../pulse/pulse';

const DONE = { done: true, value: undefined } as const;

/** Holds the pulses that one watcher has yet to read. It drops rather than hold anyone back. */
export class BufferedSubscription<P extends Pulse> implements Subscription<P> {
  dropped = 0;
  readonly #options: SubscribeOptions<P>;
  readonly #onEnd: () => void;
  readonly #unsubscribe: (() => void) | undefined;
  readonly #pulses = new Deque<P>();
  readonly #readers = new Waiters<IteratorResult<P, undefined>>();
  #isOpen = true;
  /** What `where` threw, until a reader has been told. */
  #failure: { error: unknown } | undefined;

  constructor(options: SubscribeOptions<P>, onEnd: () => void) {
    const { signal } = (this.#options = { ...options });
    this.#onEnd = onEnd;
    if (signal && !signal.aborted) this.#unsubscribe = onAbort(signal, () => this.close());
  }

  /** Whether it is open, and `pulse` passes its `where`. */
  wants(pulse: P): boolean {
    const { where } = this.#options;
    try {
      return this.#isOpen && (!where || immediate('where', where(pulse)));
    } catch (error) {
      this.#failure = { error };
      this.end();
      return false;
    }
  }

  add(pulse: P): void {
    if (!this.#isOpen) return;
    const reader = this.#readers.shift();
    if (reader) return reader.resolve({ done: false, value: pulse });
    const { capacity = 1024, whenFull = 'drop-oldest' } = this.#options;
    const { size } = this.#pulses;
    if (size >= capacity || heapIsShort(size)) {
      this.dropped++;
      if (whenFull === 'drop-newest') return;
      this.#pulses.shift();
    }
    this.#pulses.push(pulse);
  }

  /** Takes no more pulses. Those that it holds can still be read. */
  end(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#onEnd();
    if (this.#pulses.size === 0) this.#unsubscribe?.();
    if (this.#failure && this.#readers.size > 0) this.#readers.shift()!.reject(this.#takeFailure());
    this.#readers.resolveAll(DONE);
  }

  // Bound, so that it can be passed as a listener.
  readonly close = (): void => {
    this.#pulses.takeAll();
    this.#unsubscribe?.();
    this.end();
  };

  [Symbol.dispose](): void {
    this.close();
  }

  /** Not a generator, whose `return` would queue behind a waiting read. */
  [Symbol.asyncIterator](): AsyncIterator<P, undefined> {
    return {
      next: () => this.#read(),
      return: () => {
        this.close();
        return Promise.resolve(DONE);
      },
    };
  }

  /** RxJS prefers this to the iterator, which it would close only after one more pulse. */
  [(Symbol as { observable?: symbol }).observable ?? '@@observable'](): object {
    return { subscribe: (observer: Observer<P>) => this.#observe(observer) };
  }

  #observe(observer: Observer<P>): { unsubscribe(): void } {
    const forward = async (): Promise<void> => {
      for await (const pulse of this) observer.next?.(pulse);
    };
    forward().then(
      () => observer.complete?.(),
      (error: unknown) => observer.error?.(error),
    );
    return { unsubscribe: this.close };
  }

  #read(): Promise<IteratorResult<P, undefined>> {
    if (this.#pulses.size > 0)
      return Promise.resolve({ done: false, value: this.#pulses.shift()! });
    if (this.#isOpen) return this.#readers.wait();
    this.#unsubscribe?.();
    return this.#failure ? Promise.reject(this.#takeFailure()) : Promise.resolve(DONE);
  }

  #takeFailure(): unknown {
    const { error } = this.#failure!;
    this.#failure = undefined;
    return error;
  }
}

interface Observer<T> {
  next?(value: T): void;
  error?(error: unknown): void;
  complete?(): void;
}
