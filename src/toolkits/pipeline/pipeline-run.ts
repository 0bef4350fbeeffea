import { checkOptions } from '../../core/options';
import { noop } from '../../core/promises';
import { abortRules, type AbortOptions } from '../../core/collections/waiters';
import { execute } from './execute';
import type { StartOptions } from './options';
import { Output } from './output';
import type { Plan } from './plan';
import { SendFeed } from './feeds/send-feed';
import type { PipelineStats } from './stats';

/**
 * A run that is fed by `send`. It lasts until `complete`, `cancel` or a failure.
 *
 * @example
 * const run = pipeline<Row>().batch({ size: 100, maxWaitMs: 50 }).forEach(save).start();
 * await run.send(row);
 * await run.complete();
 */
export interface PipelineRun<In> {
  /**
   * Resolves once the first step has taken the item. Rejects with `RUN_CLOSED` after `complete`,
   * and with the run's own error once it has failed or been cancelled.
   */
  readonly send: (item: In, options?: AbortOptions) => Promise<void>;
  /** Sends without waiting. False where `send` would wait or reject. */
  readonly trySend: (item: In) => boolean;
  /** Cuts every batch exactly after the items sent so far, those that wait for room included. */
  readonly flush: () => void;
  /** Takes no more items, finishes those already sent, and gives `completion`. */
  readonly complete: () => Promise<PipelineStats>;
  /** Discards what waits and aborts what runs. The run then rejects with `reason`. */
  readonly cancel: (reason?: unknown) => void;
  /** Where the items stand now. It also works after the run has ended. */
  readonly stats: () => PipelineStats;
  /** Settles when the run has ended and no step is running. Reading it closes nothing. */
  readonly completion: Promise<PipelineStats>;
}

export function startRun<In>(plan: Plan, options: StartOptions<In> | undefined): PipelineRun<In> {
  const { engine, feed, stats, completion } = execute(plan, options, {
    feed: (engine, input) => new SendFeed(engine, input, options?.maxWaiting ?? 1_000_000),
    output: (engine) => new Output(engine),
  });
  // A run may fail long before its owner comes to `complete`, and `send` reports the error too.
  completion.catch(noop);
  return {
    send: (item, sendOptions) => {
      try {
        checkOptions('send', sendOptions, abortRules);
        sendOptions?.signal?.throwIfAborted();
        return feed.send(item, sendOptions);
      } catch (error) {
        return Promise.reject(error);
      }
    },
    trySend: (item) => feed.trySend(item),
    flush: () => feed.flush(),
    complete: () => {
      feed.close();
      return completion;
    },
    cancel: (reason) => engine.stop(reason),
    stats,
    completion,
  };
}
