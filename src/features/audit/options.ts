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
import { aKey } from './chain/format';
import { aFile } from './file/names';

/** What an audit trail records, and where. */
export interface AuditOptions {
  /** Its name in stats, logs and graphs, and in the database if it is `stored`. Default `'AuditFlow'`. */
  name?: string;
  /** A file that pulsebus writes itself, with a hash chain. Its folder must exist. */
  file?: string | URL;
  /** Keeps one chain for all processes in the transport's database. Each line commits with its pulse. */
  stored?: boolean;
  /** With `file` or `stored`: makes each hash an HMAC, so that only those who have the key can rewrite the chain. */
  key?: string | Uint8Array;
  /** With `file`: begins a new file before one grows past this. From 1; default `Infinity`. */
  maxFileBytes?: number;
  /** Without `file` or `stored`: where the lines go, at level `info`. Default: the bus's logger. */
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
  stored: aBoolean,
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
  if (options.stored && (options.file ?? options.logger)) {
    const other = options.file ? 'file' : 'logger';
    throw invalidOption('AuditFlow', `it takes "stored" or "${other}". For both, add two trails.`);
  }
  if (options.maxFileBytes !== undefined && !options.file)
    throw invalidOption('AuditFlow', '"maxFileBytes" needs a "file".');
  if (options.key !== undefined && !options.file && !options.stored)
    throw invalidOption('AuditFlow', '"key" needs a "file", or "stored".');
}
