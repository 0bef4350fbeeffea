import { backoffMs, shouldRetry, type RetryOptions } from '../../core/retry';
import type { Outcome } from '../contracts/transport';
import type { Work } from '../delivery/attempt';
import { PartlyFailed } from './middleware';

export type Verdict = Exclude<Outcome, { kind: 'interrupted' }>;

/** Decides, for each pulse of a failed attempt, between a retry and a dead letter. */
export function judgeFailure(
  retry: RetryOptions | undefined,
  pulses: readonly Work[],
  failure: unknown,
): Verdict[] {
  // The pulses of a batch share one pause, and `retry.when` is asked once about each error.
  const worthRetrying = new Map<unknown, boolean>();
  let delayMs: number | undefined;

  const judge = ({ attempts }: Work, error: unknown): Verdict => {
    if (!retry || attempts >= retry.attempts) return { kind: 'dead-letter', error };
    if (!worthRetrying.has(error)) worthRetrying.set(error, shouldRetry(retry, attempts, error));
    if (!worthRetrying.get(error)) return { kind: 'dead-letter', error };
    return { kind: 'retry', error, delayMs: (delayMs ??= backoffMs(retry, attempts)) };
  };
  if (!(failure instanceof PartlyFailed)) return pulses.map((pulse) => judge(pulse, failure));
  return pulses.map((pulse, index) =>
    failure.errors.has(index) ? judge(pulse, failure.errors.get(index)) : { kind: 'handled' },
  );
}
