import type { RedisOptions } from 'ioredis';
import {
  aName,
  anObject,
  checkOptions,
  integerFrom,
  rule,
  type Rules,
} from '../../../core/options';
import {
  transportRules,
  transportSettingsOf,
  type TransportOptions,
  type TransportSettings,
} from '../../engine/options';
import { OWNER, redisOptionsOf, refuseQuietly, type RedisConnection } from './connection';

/** The options of `bullmqTransport`. */
export interface BullmqOptions extends TransportOptions {
  /** Where Redis is. */
  connection: RedisConnection;
  /** Begins every key: a non-empty string. Default `'pulsebus'`. */
  prefix?: string;
  /** `send` resolves only once this many replicas have the pulse: a whole number from 0. Default 0. */
  minReplicas?: number;
}

/** @internal */
export interface Settings extends TransportSettings {
  readonly prefix: string;
  readonly minReplicas: number;
  readonly redis: RedisOptions;
}

const rules: Rules<BullmqOptions> = {
  // Checked apart, since these checks print the value that they refuse.
  connection: rule('anything', () => true),
  prefix: aName,
  minReplicas: integerFrom(0),
  ...transportRules,
};

/** @internal */
export function settingsOf(options: BullmqOptions): Settings {
  if (!anObject.accepts(options))
    refuseQuietly('options', 'an object, such as { connection }', options);
  checkOptions(OWNER, options, rules);
  return {
    redis: redisOptionsOf(options.connection),
    prefix: options.prefix ?? 'pulsebus',
    minReplicas: options.minReplicas ?? 0,
    ...transportSettingsOf(options),
  };
}
