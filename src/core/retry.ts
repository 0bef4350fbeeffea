import { kindOf } from './describe';
import { hasCode } from './errors';
import {
  aBoolean,
  aDelay,
  aLimit,
  aSyncFunction,
  immediate,
  invalidOption,
  MAX_DELAY_MS,
  required,
  rule,
  shape,
  type Rule,
} from './options';

/** A pause in milliseconds, or a function that gives the pause after attempt number `attempt` (from 1). */
export type RetryDelay = number | ((error: unknown, attempt: number) => number);

/** When, and how often, failed work is tried again. `RetryOptions<RetryDelay>` also takes a function. */
export interface RetryOptions<Delay extends RetryDelay = number> {
  /** All attempts, the first included: a whole number from 1, or `Infinity`. */
  attempts: number;
  /** The pause before the second attempt: 0 to 2,147,483,647. Default 100. A function gives each pause. */
  delayMs?: Delay;
  /** Each pause is this many times the last: a finite number from 1. Default 2, or 1 for a function. */
  factor?: number;
  /** The longest pause: 0 to 2,147,483,647. Default 30,000, or none if `delayMs` is longer or a function. */
  maxDelayMs?: number;
  /** Shortens each pause by a random amount, up to half. Default true, or false for a function. */
  jitter?: boolean;
  /** Whether this error is worth another attempt. By default all are; if it throws, none is. */
  when?: (error: unknown) => boolean;
}

const DEFAULT_MAX_DELAY_MS = 30_000;

export const aRetry: Rule = shape<RetryOptions<RetryDelay>>({
  attempts: required(aLimit),
  delayMs: rule(
    `${aDelay.takes}, or ${aSyncFunction.takes}`,
    (value) => aDelay.accepts(value) || aSyncFunction.accepts(value),
  ),
  factor: rule('a finite number from 1', (value) => Number.isFinite(value) && Number(value) >= 1),
  maxDelayMs: aDelay,
  jitter: aBoolean,
  when: aSyncFunction,
});

/** Whether another attempt follows number `attempt` (from 1), which failed with `error`. */
export function shouldRetry(
  retry: RetryOptions<RetryDelay>,
  attempt: number,
  error: unknown,
): boolean {
  if (attempt >= retry.attempts) return false;
  try {
    return retry.when === undefined || Boolean(immediate('retry.when', retry.when(error)));
  } catch (thrown) {
    if (hasCode(thrown, 'INVALID_OPTION')) process.emitWarning(thrown as Error);
    // The work's own error is the one to report, and it is reported when no retry follows.
    return false;
  }
}

/**
 * The pause after attempt number `attempt` (from 1), which failed with `error`. If `delayMs` is a
 * function that throws or gives no pause, `onBadDelay` is told and the default pause is used.
 */
export function backoffMs(
  retry: RetryOptions<RetryDelay>,
  attempt: number,
  error?: unknown,
  onBadDelay?: (error: unknown) => void,
): number {
  const { delayMs } = retry;
  if (typeof delayMs !== 'function') return scaled({ ...retry, delayMs }, attempt);
  try {
    const { factor = 1, maxDelayMs = MAX_DELAY_MS, jitter = false } = retry;
    const given = checkedPause(immediate('retry.delayMs', delayMs(error, attempt)));
    return scaled({ delayMs: given, factor, maxDelayMs, jitter }, attempt);
  } catch (cause) {
    onBadDelay?.(cause);
    return scaled({ ...retry, delayMs: undefined }, attempt);
  }
}

function scaled(options: Partial<RetryOptions>, attempt: number): number {
  const { delayMs = 100, factor = 2, jitter = true } = options;
  const { maxDelayMs = delayMs > DEFAULT_MAX_DELAY_MS ? MAX_DELAY_MS : DEFAULT_MAX_DELAY_MS } =
    options;
  // The power overflows to Infinity in the end, and 0 * Infinity is NaN.
  if (delayMs === 0) return 0;
  const pause = Math.min(delayMs * factor ** (attempt - 1), maxDelayMs);
  return Math.ceil(jitter ? pause * (1 - Math.random() / 2) : pause);
}

/** A negative pause, as until a date that has passed, is no pause. */
function checkedPause(given: unknown): number {
  if (typeof given === 'number' && !Number.isNaN(given)) return Math.max(0, given);
  const got = Number.isNaN(given) ? 'NaN' : kindOf(given);
  throw invalidOption('retry', `"delayMs" must give a number, but gave ${got}.`);
}
