import { Deque } from '../core/deque';
import { PulseBusError } from '../core/errors';
import { aFunction, aLimit, checkOptions, type Rules } from '../core/options';
import { deferred, noop, RESOLVED } from '../core/promises';
import { abortRules, Waiters, type AbortOptions } from '../core/waiters';
import { aWhenFull, type WhenFull } from '../core/when-full';

/** How much a {@link Channel} holds, and what it does when full. */
export interface ChannelOptions<T> {
  /** How many items it holds: a whole number from 1, or `Infinity` (the default). */
  capacity?: number;
  /** Default `'wait'`. With `'reject'`, `write` rejects with `BUS_FULL`. */
  whenFull?: WhenFull;
  /** Called with each dropped item. If it throws, the write that caused the drop does too. */
  onDrop?: (item: T) => void;
}

/** The end of a {@link Channel} that only reads. */
export interface ChannelReader<T> extends AsyncIterable<T> {
  /** The oldest item, boxed since it may be `undefined`; `undefined` if there is none. */
  tryRead(): { value: T } | undefined;
  /** Waits for the oldest item. Rejects with `CHANNEL_CLOSED` once closed and emptied. */
  read(options?: AbortOptions): Promise<T>;
  /** Reads until the channel is closed and emptied, then throws the error it was closed with. */
  readAll(options?: AbortOptions): AsyncIterable<T>;
  /** Settles once closed and emptied. Rejects with the error that it was closed with. */
  readonly completion: Promise<void>;
  /** How many items it holds. */
  readonly size: number;
}

/** The end of a {@link Channel} that only writes. */
export interface ChannelWriter<T> {
  /** Writes without waiting. False where `write` would wait or reject. */
  tryWrite(item: T): boolean;
  /** Resolves once the channel has taken the item. */
  write(item: T, options?: AbortOptions): Promise<void>;
  /** Refuses waiting and later writes. The items that it holds can still be read. */
  close(error?: unknown): void;
}

const rules: Rules<ChannelOptions<unknown>> = {
  capacity: aLimit,
  whenFull: aWhenFull,
  onDrop: aFunction,
};

/** An async queue with backpressure. Readers and writers are served first come, first served. */
export class Channel<T> implements ChannelReader<T>, ChannelWriter<T> {
  readonly #capacity: number;
  readonly #whenFull: WhenFull;
  readonly #onDrop: ((item: T) => void) | undefined;
  // Readers wait only while there are no items, and writers only while there is no room.
  readonly #items = new Deque<T>();
  readonly #readers = new Waiters<{ value: T } | undefined>();
  readonly #writers = new Waiters<void, T>();
  readonly #completion = deferred();
  #closed: { error: unknown } | undefined;

  /** A view that can only read. */
  readonly reader: ChannelReader<T> = readerOf(this);
  /** A view that can only write. */
  readonly writer: ChannelWriter<T> = writerOf(this);

  constructor(options?: ChannelOptions<T>) {
    checkOptions('Channel', options, rules);
    this.#capacity = options?.capacity ?? Infinity;
    this.#whenFull = options?.whenFull ?? 'wait';
    this.#onDrop = options?.onDrop;
    // Readers get the error too, so nobody has to look at `completion`.
    this.#completion.promise.catch(noop);
  }

  get size(): number {
    return this.#items.size;
  }

  get completion(): Promise<void> {
    return this.#completion.promise;
  }

  /** @internal It is open, and no reader waits. */
  protected get isQuiet(): boolean {
    return this.#closed === undefined && this.#readers.size === 0;
  }

  tryWrite(item: T): boolean {
    if (this.#closed) return false;
    const reader = this.#readers.shift();
    if (reader) {
      reader.resolve({ value: item });
    } else if (this.#items.size < this.#capacity) {
      this.#items.push(item);
    } else if (this.#whenFull === 'drop-newest') {
      this.#onDrop?.(item);
    } else if (this.#whenFull === 'drop-oldest') {
      const oldest = this.#items.shift() as T;
      this.#items.push(item);
      this.#onDrop?.(oldest);
    } else {
      return false;
    }
    return true;
  }

  write(item: T, options?: AbortOptions): Promise<void> {
    try {
      checkOptions('Channel.write', options, abortRules);
      options?.signal?.throwIfAborted();
      if (this.tryWrite(item)) return RESOLVED;
      if (this.#closed) throw this.#closedError();
      if (this.#whenFull === 'wait') return this.#writers.wait(item, options);
      throw new PulseBusError(
        'BUS_FULL',
        `The channel is full (capacity ${this.#capacity}). Raise its capacity, or use whenFull: 'wait'.`,
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  tryRead(): { value: T } | undefined {
    if (this.#items.size === 0) return undefined;
    const value = this.#items.shift() as T;
    const writer = this.#writers.shift();
    if (writer) {
      this.#items.push(writer.data);
      writer.resolve();
    }
    this.#completeIfDone();
    return { value };
  }

  async read(options?: AbortOptions): Promise<T> {
    checkOptions('Channel.read', options, abortRules);
    options?.signal?.throwIfAborted();
    const item = this.tryRead() ?? (await this.#nextItem(options?.signal));
    if (!item) throw this.#closedError();
    return item.value;
  }

  readAll(options?: AbortOptions): AsyncIterable<T> {
    checkOptions('Channel.readAll', options, abortRules);
    return this.#iterate(options?.signal);
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return this.#iterate(undefined);
  }

  close(error?: unknown): void {
    if (this.#closed) return;
    this.#closed = { error };
    if (this.#writers.size > 0) this.#writers.rejectAll(this.#closedError());
    this.#readers.resolveAll(undefined);
    this.#completeIfDone();
  }

  /** Not a generator, whose `return` would queue behind a waiting read and let it take an item. */
  #iterate(signal: AbortSignal | undefined): AsyncIterableIterator<T> {
    const done = { done: true, value: undefined } as const;
    const ended = new AbortController();
    const iterator: AsyncIterableIterator<T> = {
      [Symbol.asyncIterator]: () => iterator,
      next: async () => {
        if (ended.signal.aborted) return done;
        signal?.throwIfAborted();
        const item = this.tryRead() ?? (await this.#nextItem(signal, ended.signal));
        if (item) return { done: false, value: item.value };
        if (!ended.signal.aborted) await this.completion;
        return done;
      },
      return: () => {
        ended.abort();
        return Promise.resolve(done);
      },
    };
    return iterator;
  }

  /** Waits for an item. Gives `undefined` if the channel closes first, or `ended` aborts. */
  #nextItem(signal?: AbortSignal, ended?: AbortSignal): Promise<{ value: T } | undefined> {
    if (this.#closed) return Promise.resolve(undefined);
    return this.#readers.wait(undefined, { signal, until: ended });
  }

  #completeIfDone(): void {
    if (!this.#closed || this.#items.size > 0) return;
    if (this.#closed.error === undefined) this.#completion.resolve();
    else this.#completion.reject(this.#closed.error);
  }

  #closedError(): PulseBusError {
    const cause = this.#closed?.error;
    const options = cause === undefined ? undefined : { cause };
    return new PulseBusError('CHANNEL_CLOSED', 'The channel is closed.', options);
  }
}

function readerOf<T>(channel: Channel<T>): ChannelReader<T> {
  return {
    tryRead: () => channel.tryRead(),
    read: (options) => channel.read(options),
    readAll: (options) => channel.readAll(options),
    [Symbol.asyncIterator]: () => channel[Symbol.asyncIterator](),
    get completion(): Promise<void> {
      return channel.completion;
    },
    get size(): number {
      return channel.size;
    },
  };
}

function writerOf<T>(channel: Channel<T>): ChannelWriter<T> {
  return {
    tryWrite: (item) => channel.tryWrite(item),
    write: (item, options) => channel.write(item, options),
    close: (error) => channel.close(error),
  };
}
