import { aBoolean, checkOptions, checkValue, numberBetween, rule } from '../core/options';

/** The options of `RetryLater`. */
export interface RetryLaterOptions {
  cause?: unknown;
  /** Whether this process begins no attempt of the flow meanwhile. Default false. */
  wholeFlow?: boolean;
}

const TEN_YEARS_MS = 3653 * 86_400_000;

/**
 * Thrown by a flow to have its pulse run again after `delayMs`. It uses no attempt.
 *
 * @example
 * if (response.status === 429) throw new RetryLater(1000 * Number(response.headers.get('retry-after')));
 */
export class RetryLater extends Error {
  override name = 'RetryLater';
  readonly wholeFlow: boolean;

  constructor(
    readonly delayMs: number,
    options: RetryLaterOptions = {},
  ) {
    checkValue('RetryLater', 'delayMs', delayMs, numberBetween(0, TEN_YEARS_MS));
    checkOptions('RetryLater', options, {
      cause: rule('anything', () => true),
      wholeFlow: aBoolean,
    });
    super(`The flow asked to run the pulse again in ${delayMs} ms.`, options);
    this.wholeFlow = options.wholeFlow ?? false;
  }
}
