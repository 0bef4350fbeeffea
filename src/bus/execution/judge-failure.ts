import { backoffMs, shouldRetry, type RetryDelay, type RetryOptions } from '../../core/retry';
import { RetryLater } from '../../pulse/retry-later';
import type { Outcome } from '../contracts/transport';
import type { Work } from '../delivery/attempt';
import { PartlyFailed } from './middleware';

/**
 * Gives the outcome of each pulse of an attempt that threw.
 * @param onBadDelay Told if `retry.delayMs` is a function that gave no pause.
 */
export function judgeFailure(
  retry: RetryOptions<RetryDelay> | undefined,
  pulses: readonly Work[],
  failure: unknown,
  onBadDelay: (error: unknown) => void,
): Outcome[] {
  // The pulses of a batch share one pause, and `retry.when` is asked once about each error.
  const worthRetrying = new Map<unknown, boolean>();
  let delayMs: number | undefined;

  const judge = ({ attempts }: Work, error: unknown): Outcome => {
    if (error instanceof RetryLater) return { kind: 'postponed', delayMs: error.delayMs };
    if (!retry || attempts >= retry.attempts) return { kind: 'dead-letter', error };
    if (!worthRetrying.has(error)) worthRetrying.set(error, shouldRetry(retry, attempts, error));
    if (!worthRetrying.get(error)) return { kind: 'dead-letter', error };
    delayMs ??= backoffMs(retry, attempts, error, onBadDelay);
    return { kind: 'retry', error, delayMs };
  };
  if (!(failure instanceof PartlyFailed)) return pulses.map((pulse) => judge(pulse, failure));
  return pulses.map((pulse, index) =>
    failure.errors.has(index) ? judge(pulse, failure.errors.get(index)) : { kind: 'handled' },
  );
}

/** The distinct errors of an attempt that threw. `RetryLater` is a request, so it is left out. */
export function errorsIn(failure: unknown): unknown[] {
  return thrownIn(failure).filter((error) => !(error instanceof RetryLater));
}

/** For how long an attempt that threw has asked its whole flow to wait, or 0. */
export function wholeFlowPauseMs(failure: unknown): number {
  const pauseOf = (error: unknown): number =>
    error instanceof RetryLater && error.wholeFlow ? error.delayMs : 0;
  return thrownIn(failure).reduce<number>((most, error) => Math.max(most, pauseOf(error)), 0);
}

function thrownIn(failure: unknown): unknown[] {
  return failure instanceof PartlyFailed ? [...new Set(failure.errors.values())] : [failure];
}
