import { Deque } from '../../core/collections/deque';
import { PulseBusError } from '../../core/errors';
import { GrowthWarning } from '../../core/growth-warning';
import { heapIsShort, heapRefusal } from '../../core/memory';
import { aFunction, aLimit, checkOptions, type Rules } from '../../core/options';
import { deferred, noop, RESOLVED } from '../../core/promises';
import { nextTurn } from '../../core/time-slice';
import { abortRules, Waiters, type AbortOptions } from '../../core/collections/waiters';
import { aWhenFull, type WhenFull } from '../../core/when-full';
import type { ChannelOptions, ChannelReader, ChannelWriter } from './contracts';
import { mustYield, resolveFairly } from './fairness';
import { iteratorOf } from './iterator';
import { readerOf, writerOf } from './views';

export type { ChannelOptions, ChannelReader, ChannelWriter };

const rules: Rules<ChannelOptions<unknown>> = {
  capacity: aLimit,
  whenFull: aWhenFull,
  onDrop: aFunction,
  maxWaiting: aLimit,
};

/**
 * An async queue with backpressure. Readers and writers are served first come, first served.
 *
 * @example
 * const lines = new Channel<string>({ capacity: 100 });
 * await lines.write('one');
 * lines.close();
 * for await (const line of lines) console.log(line);
 */
export class Channel<T> implements ChannelReader<T>, ChannelWriter<T> {
  readonly #capacity: number;
  readonly #whenFull: WhenFull;
  readonly #onDrop: ((item: T) => void) | undefined;
  readonly #maxWaiting: number | undefined;
  // Readers wait only while there are no items, and writers only while there is no room.
  readonly #items = new Deque<T>();
  readonly #readers = new Waiters<{ value: T } | undefined>();
  readonly #writers = new Waiters<void | Promise<void>, T>();
  // The calls of `waitToRead` and `waitToWrite`, which take no item and no room.
  readonly #itemWatchers = new Waiters<boolean>();
  readonly #roomWatchers = new Waiters<boolean>();
  readonly #completion = deferred();
  readonly #itemGrowth: GrowthWarning | undefined;
  readonly #callGrowth = new GrowthWarning(
    (held) => `${held} calls wait on a Channel. Cancel those that you no longer await.`,
  );
  #closed: { error: unknown } | undefined;

  // Users implement the two interfaces, so later members are added only to the views' types.
  /** A view that can only read. */
  readonly reader: ChannelReader<T> & Pick<Channel<T>, 'tryPeek' | 'waitToRead'> = readerOf(this);
  /** A view that can only write. */
  readonly writer: ChannelWriter<T> & Pick<Channel<T>, 'waitToWrite'> = writerOf(this);

  constructor(options?: ChannelOptions<T>) {
    checkOptions('Channel', options, rules);
    this.#capacity = options?.capacity ?? Infinity;
    this.#whenFull = options?.whenFull ?? 'wait';
    this.#onDrop = options?.onDrop;
    this.#maxWaiting = options?.maxWaiting;
    if (this.#capacity === Infinity) {
      this.#itemGrowth = new GrowthWarning(
        (held) => `A Channel holds ${held} items. Give it a capacity.`,
      );
    }
    // Readers get the error too, so nobody has to look at `completion`.
    this.#completion.promise.catch(noop);
  }

  get size(): number {
    return this.#items.size;
  }

  get completion(): Promise<void> {
    return this.#completion.promise;
  }

  /** @internal It is open, and no call of `read` or `waitToRead` waits. */
  protected get isQuiet(): boolean {
    return this.#closed === undefined && this.#readers.size === 0 && this.#itemWatchers.size === 0;
  }

  // The usual case of each call is kept short, and the rest in other methods, so that V8 inlines it.
  tryWrite(item: T): boolean {
    if (this.#closed !== undefined) return false;
    if (this.#readers.size > 0) {
      this.#readers.shift()!.resolve({ value: item });
      return true;
    }
    const items = this.#items;
    if (items.size >= this.#capacity) return this.#dropToWrite(item);
    items.push(item);
    this.#itemGrowth?.check(items.size);
    if (items.size === 1) this.#itemWatchers.resolveAll(true);
    return true;
  }

  write(item: T, options?: AbortOptions): Promise<void> {
    try {
      if (options !== undefined) checkCall('Channel.write', options);
      if (this.tryWrite(item)) return mustYield() ? nextTurn() : RESOLVED;
      return this.#writeLater(item, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Resolves to true once a write would be taken at once, or to false once the channel is closed.
   * It reserves no room. If the channel was closed with an error, it rejects with that.
   */
  async waitToWrite(options?: AbortOptions): Promise<boolean> {
    checkCall('Channel.waitToWrite', options);
    const hasRoom = this.#items.size < this.#capacity || this.#whenFull.startsWith('drop');
    return await this.#watch(this.#roomWatchers, hasRoom && !this.#closed, options);
  }

  /** The oldest item, which stays in the channel; `undefined` if there is none. */
  tryPeek(): { value: T } | undefined {
    return this.#items.size === 0 ? undefined : { value: this.#items.peek() as T };
  }

  /**
   * Resolves to true once there is an item, or to false once the channel is closed and emptied.
   * It reserves no item. If the channel was closed with an error, it rejects with that.
   */
  async waitToRead(options?: AbortOptions): Promise<boolean> {
    checkCall('Channel.waitToRead', options);
    return await this.#watch(this.#itemWatchers, this.#items.size > 0, options);
  }

  tryRead(): { value: T } | undefined {
    const items = this.#items;
    if (items.size === 0) return undefined;
    const wasFull = items.size === this.#capacity;
    const value = items.shift() as T;
    if (wasFull || this.#writers.size > 0) this.#offerRoom();
    if (this.#closed !== undefined) this.#completeIfDone();
    return { value };
  }

  read(options?: AbortOptions): Promise<T> {
    try {
      if (options !== undefined) checkCall('Channel.read', options);
      const item = this.tryRead();
      return item ? resolveFairly(item.value) : this.#readLater(options?.signal);
    } catch (error) {
      return Promise.reject(error);
    }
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
    this.#itemWatchers.resolveAll(false);
    this.#roomWatchers.resolveAll(false);
    this.#completeIfDone();
  }

  #iterate(signal: AbortSignal | undefined): AsyncIterableIterator<T> {
    return iteratorOf(this, signal, (ended) => this.#nextItem(signal, ended));
  }

  async #readLater(signal: AbortSignal | undefined): Promise<T> {
    const item = await this.#nextItem(signal);
    if (!item) throw this.#closedError();
    if (mustYield()) await nextTurn();
    return item.value;
  }

  /** False if the channel does not drop items. */
  #dropToWrite(item: T): boolean {
    if (this.#whenFull === 'drop-newest') {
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

  #offerRoom(): void {
    const writer = this.#writers.shift();
    if (!writer) return this.#roomWatchers.resolveAll(true);
    this.#items.push(writer.data);
    writer.resolve(mustYield() ? nextTurn() : undefined);
  }

  #writeLater(item: T, options: AbortOptions | undefined): Promise<void> {
    if (this.#closed) throw this.#closedError();
    if (this.#whenFull !== 'wait') {
      throw new PulseBusError(
        'BUS_FULL',
        `The channel is full (capacity ${this.#capacity}). Raise its capacity, or use whenFull: 'wait'.`,
      );
    }
    const waiting = this.#writers.size;
    const limit = this.#maxWaiting;
    const isAtLimit = limit !== undefined && waiting >= limit;
    if (isAtLimit || (limit !== Infinity && heapIsShort(waiting))) {
      const cure = isAtLimit ? 'Await write(), or raise maxWaiting.' : heapRefusal();
      throw new PulseBusError('BUS_FULL', `${waiting} writes already wait for room. ${cure}`);
    }
    return this.#writers.wait(item, options) as Promise<void>;
  }

  async #watch(
    watchers: Waiters<boolean>,
    isReady: boolean,
    options: AbortOptions | undefined,
  ): Promise<boolean> {
    if (!isReady && !this.#closed) {
      this.#callGrowth.check(watchers.size);
      isReady = await watchers.wait(undefined, options);
    }
    if (mustYield()) await nextTurn();
    // eslint-disable-next-line @typescript-eslint/only-throw-error -- it is the caller's own value
    if (!isReady && this.#closed?.error !== undefined) throw this.#closed.error;
    return isReady;
  }

  /** Waits for an item. Gives `undefined` if the channel closes first, or `ended` aborts. */
  #nextItem(signal?: AbortSignal, ended?: AbortSignal): Promise<{ value: T } | undefined> {
    if (this.#closed) return Promise.resolve(undefined);
    this.#callGrowth.check(this.#readers.size);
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

function checkCall(method: string, options: AbortOptions | undefined): void {
  checkOptions(method, options, abortRules);
  options?.signal?.throwIfAborted();
}
