import type { Readable } from 'node:stream';
import { onAbort } from './abort';
import { rule } from './options';
import { callHook, noop } from './promises';

export const anIterable = rule('an iterable or an async iterable', (value) => {
  const source = value as Partial<Iterable<unknown> & AsyncIterable<unknown>> | null | undefined;
  return typeof (source?.[Symbol.asyncIterator] ?? source?.[Symbol.iterator]) === 'function';
});

/**
 * Destroys `source` if it is a Node stream. The `return` of a stream's iterator is not enough: it
 * waits for the next chunk, and does nothing if the stream was never read.
 */
export function destroyIfStream(source: unknown): void {
  if (!isStream(source)) return;
  // As after `for await`, a request leaves its connection open for the server's answer.
  if ('httpVersion' in source && Reflect.get(source, 'method')) Reflect.set(source, 'socket', null);
  source.on('error', noop).destroy();
}

function isStream(source: unknown): source is Readable {
  const { pipe, destroy } = Object(source) as Record<string, unknown>;
  return typeof pipe === 'function' && typeof destroy === 'function';
}

/** `source`, except that a read rejects as soon as `signal` aborts, even if the source is silent. */
export function iterateUntil<T>(source: AsyncIterable<T>, signal?: AbortSignal): AsyncIterable<T> {
  if (!signal) return source;
  const iterator = source[Symbol.asyncIterator]();
  const next = (): Promise<IteratorResult<T>> =>
    new Promise((resolve, reject) => {
      const giveUp = (): void => {
        // Not awaited: a generator's `return` queues behind the read that is being given up.
        callHook(() => iterator.return?.(), noop);
        destroyIfStream(source);
        reject(signal.reason);
      };
      if (signal.aborted) return giveUp();
      const read = Promise.resolve(iterator.next());
      const unsubscribe = onAbort(signal, giveUp);
      void read.finally(unsubscribe).then(resolve, reject);
    });
  return { [Symbol.asyncIterator]: () => ({ next, return: iterator.return?.bind(iterator) }) };
}
