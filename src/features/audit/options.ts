import { aLogger, type AnyLogger } from '../../bus/contracts/settings';
import {
  aBoolean,
  aLimit,
  aName,
  arrayOf,
  aSyncFunction,
  checkOptions,
  invalidOption,
  rule,
  type Rules,
} from '../../core/options';
import { aPath } from '../logging/redaction';
import { aPulseType, type Pulse, type PulseType } from '../../pulse/pulse';
import { aKey } from './file/format';
import { aFile } from './file/names';

/** What an audit trail records, and where. */
export interface AuditOptions {
  /** Its name in stats, logs and graphs. Default `'AuditFlow'`. */
  name?: string;
  /** A file that pulsebus writes itself, with a hash chain. Its folder must exist. */
  file?: string | URL;
  /** With `file`: makes each hash an HMAC, so that only those who have the key can rewrite the chain. */
  key?: string | Uint8Array;
  /** With `file`: begins a new file before one grows past this. From 1; default `Infinity`. */
  maxFileBytes?: number;
  /** Without `file`: where the lines go, at level `info`. Default: the bus's logger. */
  logger?: AnyLogger;
  /** Called at each send, in the sender's async context. Its result is the line's `context`. */
  context?: () => unknown;
  /** Whether each dead letter adds a line. Default false. */
  outcomes?: boolean;
  /** Paths in the payload to hide, in pino's syntax: `'card.number'`, `'items[*].token'`. */
  redact?: readonly string[];
  /** The pulse classes to record, with their subclasses, or a test for each pulse. Default: all. */
  include?: readonly PulseType[] | ((pulse: Pulse) => boolean);
}

const rules: Rules<AuditOptions> = {
  name: aName,
  file: aFile,
  key: aKey,
  maxFileBytes: aLimit,
  logger: aLogger,
  context: aSyncFunction,
  outcomes: aBoolean,
  redact: arrayOf(aPath),
  include: rule(
    'an array of pulse classes, or a synchronous function that tests a pulse',
    (value) =>
      arrayOf(aPulseType).accepts(value) ||
      (aSyncFunction.accepts(value) && !aPulseType.accepts(value)),
  ),
};

/** @internal */
export function checkAuditOptions(options: AuditOptions): void {
  checkOptions('AuditFlow', options, rules);
  if (options.file && options.logger)
    throw invalidOption('AuditFlow', 'it takes "file" or "logger". For both, add two trails.');
  const stray = (['key', 'maxFileBytes'] as const).find((name) => options[name] !== undefined);
  if (stray && !options.file) throw invalidOption('AuditFlow', `"${stray}" needs a "file".`);
}
