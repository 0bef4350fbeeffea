import { nextTurn } from '../../core/time-slice';
import type { ChannelReader } from './contracts';
import { mustYield, resolveFairly } from './fairness';

/**
 * Not a generator, whose `return` would queue behind a waiting read and let it take an item.
 * `nextItem` waits for an item, and gives `undefined` if the channel closes first or `ended` aborts.
 */
export function iteratorOf<T>(
  channel: ChannelReader<T>,
  signal: AbortSignal | undefined,
  nextItem: (ended: AbortSignal) => Promise<{ value: T } | undefined>,
): AsyncIterableIterator<T> {
  const done = { done: true, value: undefined } as const;
  const ended = new AbortController();
  // Reading `ended.signal.aborted` for each item is slower than a flag.
  let hasEnded = false;
  const end = (): void => {
    hasEnded = true;
    ended.abort();
  };
  const nextLater = async (): Promise<IteratorResult<T>> => {
    try {
      const item = await nextItem(ended.signal);
      if (mustYield()) await nextTurn();
      if (item) return { done: false, value: item.value };
      if (!hasEnded) await channel.completion;
      return done;
    } catch (error) {
      // Of several reads that wait, only the first throws.
      if (hasEnded) return done;
      end();
      throw error;
    }
  };
  const iterator: AsyncIterableIterator<T> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () => {
      if (hasEnded) return Promise.resolve(done);
      try {
        signal?.throwIfAborted();
        const item = channel.tryRead();
        return item ? resolveFairly({ done: false, value: item.value }) : nextLater();
      } catch (error) {
        end();
        return Promise.reject(error);
      }
    },
    return: () => {
      end();
      return Promise.resolve(done);
    },
  };
  return iterator;
}
