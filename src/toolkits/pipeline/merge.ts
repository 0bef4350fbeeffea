import { anIterable } from '../../core/iterables';
import { checkValue, secret } from '../../core/options';
import { iterate } from './iterate';
import { mergedSources } from './feeds/merged-feed';

/**
 * Makes one source of several. Items come as they are ready, in order within each source, and it
 * ends when all have ended. If one fails or the run stops, the others are closed.
 *
 * @example
 * await pipeline<Order>().forEach(save).run(merge(webOrders, shopOrders));
 */
export function merge<Items extends unknown[]>(
  ...sources: { [Index in keyof Items]: Iterable<Items[Index]> | AsyncIterable<Items[Index]> }
): AsyncIterable<Items[number]> {
  for (const source of sources) checkValue('merge', 'source', source, secret(anIterable));
  const merged: AsyncIterable<unknown> = {
    [Symbol.asyncIterator]: () => iterate({ name: 'merge', steps: [] }, merged, undefined),
  };
  mergedSources.set(
    merged,
    sources.flatMap((source) => mergedSources.get(source) ?? [source]),
  );
  return merged;
}
