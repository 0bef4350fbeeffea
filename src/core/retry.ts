import {
  aBoolean,
  aDelay,
  aLimit,
  aSyncFunction,
  required,
  rule,
  shape,
  type Rule,
} from './options';

/** When, and how often, failed work is tried again. */
export interface RetryOptions {
  /** All attempts, the first included: a whole number from 1, or `Infinity`. */
  attempts: number;
  /** The pause before the second attempt: 0 to 2,147,483,647. Default 100. */
  delayMs?: number;
  /** Each pause is this many times the last: a finite number from 1. Default 2. */
  factor?: number;
  /** The longest pause: 0 to 2,147,483,647. Default 30,000. */
  maxDelayMs?: number;
  /** Shortens each pause by a random amount, up to half. Default true. */
  jitter?: boolean;
  /** Whether this error is worth another attempt. By default all are; if it throws, none is. */
  when?: (error: unknown) => boolean;
}

export const aRetry: Rule = shape<RetryOptions>({
  attempts: required(aLimit),
  delayMs: aDelay,
  factor: rule('a finite number from 1', (value) => Number.isFinite(value) && Number(value) >= 1),
  maxDelayMs: aDelay,
  jitter: aBoolean,
  when: aSyncFunction,
});

/** Whether another attempt follows number `attempt` (from 1), which failed with `error`. */
export function shouldRetry(retry: RetryOptions, attempt: number, error: unknown): boolean {
  if (attempt >= retry.attempts) return false;
  try {
    return retry.when === undefined || Boolean(retry.when(error));
  } catch {
    // The work's own error is the one to report, and it is reported when no retry follows.
    return false;
  }
}

/** The pause after attempt number `attempt` (from 1). */
export function backoffMs(retry: RetryOptions, attempt: number): number {
  const { delayMs = 100, factor = 2, maxDelayMs = 30_000, jitter = true } = retry;
  // The power overflows to Infinity in the end, and 0 * Infinity is NaN.
  if (delayMs === 0) return 0;
  const pause = Math.min(delayMs * factor ** (attempt - 1), maxDelayMs);
  return Math.ceil(jitter ? pause * (1 - Math.random() / 2) : pause);
}
