import { messageOf } from '../../../core/describe';
import { hasCode } from '../../../core/errors';
import type { Fault } from '../../store/store';

/** A fault that the store has found by itself. */
export class StoreFault extends Error {
  constructor(
    readonly kind: Fault['kind'],
    message: string,
    readonly advice?: string,
  ) {
    super(message);
  }
}

/** SQLite's primary result codes: the name, the number, the kind of fault and the advice. */
const RESULTS: readonly (readonly [string, number, Fault['kind'], string])[] = [
  ['BUSY', 5, 'conflict', 'Another connection holds a lock on the file: end its transaction.'],
  ['LOCKED', 6, 'conflict', 'End the statement that is still running on this connection.'],
  ['READONLY', 8, 'refused', 'The database is read-only. Let this process write to it.'],
  ['IOERR', 10, 'away', 'Check that the disk is sound, and not full.'],
  ['CORRUPT', 11, 'refused', 'The file is corrupt. Restore it from a backup.'],
  ['FULL', 13, 'refused', 'Free some room on the disk.'],
  ['CANTOPEN', 14, 'refused', 'Check the path, and that this process may write to its folder.'],
  ['PROTOCOL', 15, 'conflict', 'Keep the file on a local disk.'],
  ['NOTADB', 26, 'refused', "It is corrupt, encrypted or another program's. Check the path."],
];

export function faultOf(error: unknown): Fault {
  if (error instanceof StoreFault) return { kind: error.kind, cause: error, advice: error.advice };
  // node:sqlite gives the extended code as a number, and better-sqlite3 gives its name.
  const { errcode = 0, code } = Object(error) as { errcode?: number; code?: unknown };
  const result = RESULTS.find(
    ([name, number]) => (errcode & 0xff) === number || String(code).startsWith(`SQLITE_${name}`),
  );
  const message = messageOf(error);
  const cause = Object.assign(new Error(message), { code: result ? `SQLITE_${result[0]}` : code });
  // better-sqlite3 refuses to write while the application iterates over a query.
  const kind = result?.[2] ?? (message.includes('connection is busy') ? 'conflict' : 'refused');
  return { kind, cause, advice: result?.[3] };
}

/** Whether a flow's statement or send failed because the disk is full or failing, which is not its fault. */
export function isDiskFault(error: unknown): boolean {
  const { code } = faultOf(hasCode(error, 'TRANSPORT_FAILED') ? (error as Error).cause : error)
    .cause as { code?: unknown };
  return code === 'SQLITE_FULL' || code === 'SQLITE_IOERR';
}
