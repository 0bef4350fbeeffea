import type { Transport } from '../../bus/contracts/transport';
import { messageOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { lazy } from '../../core/loading/lazy';
import {
  aFunction,
  aName,
  aSignal,
  checkOptions,
  checkValue,
  rule,
  type Rules,
} from '../../core/options';
import { aHash, aKey } from './chain/format';
import { aFile, pathOf, realPathOf } from './file/names';

/** A trail that was written with `stored: true`. */
export interface StoredAuditTrail {
  /** A transport on the same database. It need belong to no bus. */
  transport: Transport;
  /** Default `'AuditFlow'`. */
  name?: string;
}

/** How {@link verifyAuditTrail} checks a trail. */
export interface VerifyAuditOptions {
  /** The key that the trail was written with. */
  key?: string | Uint8Array;
  /** The `head` of an earlier check, kept elsewhere. The trail must still hold that line. */
  head?: string;
  /** For a trail whose older lines have been archived: the hash of the last of them. */
  after?: string;
  /** Called after each megabyte or so. For a stored trail, `totalBytes` is an estimate. */
  onProgress?: (progress: { lines: number; bytes: number; totalBytes: number }) => void;
  /** Ends the check, which then rejects with its reason. */
  signal?: AbortSignal;
}

/** The first thing that is wrong with a trail. */
export interface AuditProblem {
  /** The path of the file, which may be a rotated one, or the name of a stored trail. */
  readonly file: string;
  /** From 1, within that file or stored trail. */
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
  /** For a stored trail: how many lines wait to be linked. The check says nothing of them. */
  readonly unlinked?: number;
  readonly problem?: AuditProblem;
}

const verifier = lazy<typeof import('./file/verifier')>(() => require('./file/verifier'));
const stored = lazy<typeof import('./stored/verifier')>(() => require('./stored/verifier'));

const aTransport = rule(
  'a transport, such as postgresTransport gives',
  (value) => typeof (value as Partial<Transport> | undefined)?.connect === 'function',
);

const rules: Rules<VerifyAuditOptions> = {
  key: aKey,
  head: aHash,
  after: aHash,
  onProgress: aFunction,
  signal: aSignal,
};

/**
 * Reads a trail's files, rotated ones first, or a stored trail, and finds the first line that was changed,
 * removed, added or moved. Rejects with `AUDIT_FAILED` or `TRANSPORT_FAILED` if it cannot read them.
 *
 * @example
 * const { ok, head, problem } = await verifyAuditTrail('audit.jsonl', { key, head: lastHead });
 * await verifyAuditTrail({ transport: postgresTransport({ connection }) }, { key });
 */
export async function verifyAuditTrail(
  file: string | URL | StoredAuditTrail,
  options: VerifyAuditOptions = {},
): Promise<AuditVerification> {
  checkOptions('verifyAuditTrail', options, rules);
  if (isStored(file)) {
    checkValue('verifyAuditTrail', 'transport', file.transport, aTransport);
    checkOptions('verifyAuditTrail', file, { transport: aTransport, name: aName });
    return stored().verifyStored(file, options);
  }
  checkValue('verifyAuditTrail', 'file', file, aFile);
  try {
    return await new (verifier().Verifier)(realPathOf(pathOf(file)), options).run();
  } catch (cause) {
    if (!(cause as NodeJS.ErrnoException | undefined)?.syscall) throw cause;
    const message = `The audit trail ${JSON.stringify(file)} cannot be read: ${messageOf(cause)}.`;
    throw new PulseBusError('AUDIT_FAILED', message, { cause });
  }
}

function isStored(trail: unknown): trail is StoredAuditTrail {
  return typeof trail === 'object' && trail !== null && 'transport' in trail;
}
