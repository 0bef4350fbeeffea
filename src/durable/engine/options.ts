import {
  aBoolean,
  aLimit,
  integerFrom,
  MAX_DELAY_MS,
  numberBetween,
  orInfinity,
  rule,
  type Rules,
} from '../../core/options';

/** The options that every transport takes. */
export interface TransportOptions {
  /** `false` makes this process send only. Default true. */
  consume?: boolean;
  /** How long `send`, `start` and other calls wait for the server: 1 to 2,147,483,647. Default 5,000. */
  sendTimeoutMs?: number;
  /** How long a silent process keeps a pulse from the others: 100 to 2,147,483,647. Default 30,000. */
  redeliverAfterMs?: number;
  /** Redeliveries after which a pulse is a dead letter: from 0, or `Infinity`. Default 25. */
  maxRedeliveries?: number;
  /** The largest stored pulse that `send` takes: a whole number from 1. Default 1,048,576. */
  maxPulseBytes?: number;
  /** Dead letters kept for each flow, the newest: from 1, or `Infinity`. Default 100,000. */
  maxDeadLetters?: number;
  /** How long a pulse that is sent again counts as a duplicate: a whole number from 1. Default 24 hours. */
  duplicateWindowMs?: number;
  /** `2` stores every pulse as plain JSON, which releases before 0.3 cannot read. Default 1 on Redis and PostgreSQL. */
  writeFormat?: 1 | 2;
}

/** @internal */
export type TransportSettings = Readonly<Required<TransportOptions>>;

/** @internal */
export const transportRules: Rules<TransportOptions> = {
  consume: aBoolean,
  sendTimeoutMs: numberBetween(1, MAX_DELAY_MS),
  redeliverAfterMs: numberBetween(100, MAX_DELAY_MS),
  maxRedeliveries: orInfinity(integerFrom(0)),
  maxPulseBytes: integerFrom(1),
  maxDeadLetters: aLimit,
  duplicateWindowMs: integerFrom(1),
  writeFormat: rule('1 or 2', (value) => value === 1 || value === 2),
};

/** @internal Fills in the defaults of options that `transportRules` have passed. */
export function transportSettingsOf(
  options: TransportOptions,
  writeFormat: 1 | 2 = 1,
): TransportSettings {
  return {
    consume: options.consume ?? true,
    sendTimeoutMs: options.sendTimeoutMs ?? 5000,
    redeliverAfterMs: Math.ceil(options.redeliverAfterMs ?? 30_000),
    maxRedeliveries: options.maxRedeliveries ?? 25,
    maxPulseBytes: options.maxPulseBytes ?? 2 ** 20,
    maxDeadLetters: options.maxDeadLetters ?? 100_000,
    duplicateWindowMs: options.duplicateWindowMs ?? 86_400_000,
    writeFormat: options.writeFormat ?? writeFormat,
  };
}
