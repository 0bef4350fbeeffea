import { messageOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { lazy } from '../../core/loading/lazy';
import { aFunction, aSignal, checkOptions, checkValue, rule, type Rules } from '../../core/options';
import { aKey } from './file/format';
import { aFile, pathOf, realPathOf } from './file/names';

/** How {@link verifyAuditTrail} checks a trail. */
export interface VerifyAuditOptions {
  /** The key that the trail was written with. */
  key?: string | Uint8Array;
  /** The `head` of an earlier check, kept elsewhere. The trail must still hold that line. */
  head?: string;
  /** For a trail whose older files have been archived: the hash of their last line. */
  after?: string;
  /** Called after each megabyte or so. */
  onProgress?: (progress: { lines: number; bytes: number; totalBytes: number }) => void;
  /** Ends the check, which then rejects with its reason. */
  signal?: AbortSignal;
}

/** The first thing that is wrong with a trail. */
export interface AuditProblem {
  /** The path of the file, which may be a rotated one. */
  readonly file: string;
  /** From 1, within that file. */
  readonly line: number;
  readonly reason: string;
}

/** What {@link verifyAuditTrail} found. */
export interface AuditVerification {
  readonly ok: boolean;
  /** How many lines passed, in all the trail's files. */
  readonly lines: number;
  /** The hash of the last line that passed. Keep it elsewhere, to show later that no tail was cut. */
  readonly head: string;
  readonly problem?: AuditProblem;
}

const verifier = lazy<typeof import('./verifier')>(() => require('./verifier'));

const aHash = rule(
  'a hash of 64 hexadecimal digits',
  (value) => typeof value === 'string' && /^[\da-f]{64}$/i.test(value),
);

const rules: Rules<VerifyAuditOptions> = {
  key: aKey,
  head: aHash,
  after: aHash,
  onProgress: aFunction,
  signal: aSignal,
};

/**
 * Reads a trail that was written with `file`, rotated files first, and finds the first line that was
 * changed, removed, added or moved. Rejects with `AUDIT_FAILED` if the files cannot be read.
 *
 * @example
 * const { ok, head, problem } = await verifyAuditTrail('audit.jsonl', { key, head: lastHead });
 */
export async function verifyAuditTrail(
  file: string | URL,
  options: VerifyAuditOptions = {},
): Promise<AuditVerification> {
  checkValue('verifyAuditTrail', 'file', file, aFile);
  checkOptions('verifyAuditTrail', options, rules);
  try {
    return await new (verifier().Verifier)(realPathOf(pathOf(file)), options).run();
  } catch (cause) {
    if (!(cause as NodeJS.ErrnoException | undefined)?.syscall) throw cause;
    const message = `The audit trail ${JSON.stringify(file)} cannot be read: ${messageOf(cause)}.`;
    throw new PulseBusError('AUDIT_FAILED', message, { cause });
  }
}
