import { onAbort } from './abort';
import { callHook, noop } from './promises';

/** `source`, except that a read rejects as soon as `signal` aborts, even if the source is silent. */
export function iterateUntil<T>(source: AsyncIterable<T>, signal?: AbortSignal): AsyncIterable<T> {
  if (!signal) return source;
  const iterator = source[Symbol.asyncIterator]();
  const next = (): Promise<IteratorResult<T>> =>
    new Promise((resolve, reject) => {
      const giveUp = (): void => {
        // Not awaited: a generator's `return` queues behind the read that is being given up.
        callHook(() => iterator.return?.(), noop);
        reject(signal.reason);
      };
      if (signal.aborted) return giveUp();
      const read = Promise.resolve(iterator.next());
      const unsubscribe = onAbort(signal, giveUp);
      void read.finally(unsubscribe).then(resolve, reject);
    });
  return { [Symbol.asyncIterator]: () => ({ next, return: iterator.return?.bind(iterator) }) };
}
