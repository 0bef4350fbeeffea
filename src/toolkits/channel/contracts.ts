import type { AbortOptions } from '../../core/collections/waiters';
import type { WhenFull } from '../../core/when-full';

/** How much a `Channel` holds, and what it does when full. */
export interface ChannelOptions<T> {
  /** How many items it holds: a whole number from 1, or `Infinity` (the default). */
  capacity?: number;
  /** Default `'wait'`. With `'reject'`, `write` rejects with `BUS_FULL`. */
  whenFull?: WhenFull;
  /** Called with each dropped item. If it throws, the write that caused the drop does too. */
  onDrop?: (item: T) => void;
  /**
   * Calls of `write` that may wait, past which they reject with `BUS_FULL`: a whole number from 1,
   * or `Infinity`. By default, as many as the heap has room for.
   */
  maxWaiting?: number;
}

/** The end of a `Channel` that only reads. */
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

/** The end of a `Channel` that only writes. */
export interface ChannelWriter<T> {
  /** Writes without waiting. False where `write` would wait or reject. */
  tryWrite(item: T): boolean;
  /** Resolves once the channel has taken the item. */
  write(item: T, options?: AbortOptions): Promise<void>;
  /** Refuses waiting and later writes. The items that it holds can still be read. */
  close(error?: unknown): void;
}
