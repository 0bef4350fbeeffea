import { noop } from '../../core/promises';
import { Waiters } from '../../core/collections/waiters';
import { execute, type Execution } from './execute';
import { feedFor } from './feeds/merged-feed';
import type { RunOptions } from './options';
import { Output } from './output';
import type { Plan } from './plan';

const DONE = { done: true, value: undefined } as const;

/**
 * A run that begins with the first `next`, and gives an output only to a call that waits for one.
 * Not a generator, whose `return` would queue behind a waiting `next` and cancel nothing.
 */
export function iterate(
  plan: Plan,
  source: unknown,
  options: RunOptions<never> | undefined,
): AsyncIterableIterator<unknown> {
  const readers = new Waiters<IteratorResult<unknown>>();
  let execution: Execution<unknown> | undefined;
  let isOver = false;
  let failure: { reason: unknown } | undefined;

  /** Once the run is over, one reader gets its error and the others are done. */
  const answerReaders = (): void => {
    if (failure && readers.size > 0) {
      readers.shift()!.reject(failure.reason);
      failure = undefined;
    }
    readers.resolveAll(DONE);
  };

  const begin = (): Execution<unknown> => {
    const begun = execute(plan, options, {
      feed: (engine, input) => feedFor(engine, input, source),
      output: (engine) =>
        new Output(
          engine,
          (value) => readers.shift()?.resolve({ done: false, value }),
          () => readers.size > 0 || isOver,
        ),
    });
    void begun.completion
      .catch((reason: unknown) => {
        if (!isOver) failure = { reason };
      })
      .then(() => {
        isOver = true;
        answerReaders();
      });
    return begun;
  };

  const iterator: AsyncIterableIterator<unknown> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () => {
      const result = readers.wait();
      if (isOver) answerReaders();
      else (execution ??= begin()).engine.wake();
      return result;
    },
    return: async () => {
      // Even a run that never began must close its source.
      execution ??= begin();
      isOver = true;
      failure = undefined;
      execution.engine.stop(undefined);
      // A run that had stopped already may still hold the last output.
      execution.engine.wake();
      await execution.completion.catch(noop);
      return DONE;
    },
  };
  return iterator;
}
