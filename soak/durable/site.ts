// What the sender and the consumers share.
import type { DatabaseSyncInstance } from '@photostructure/sqlite';
import type { PoolClient } from 'pg';

export const SEND_TIMEOUT_MS = 1000;
export const LEASE_MS = 2000;
export const ON_PURPOSE = 'Thrown on purpose';
export const RETRY = { attempts: 3, delayMs: 10 };

export interface Site {
  transport: 'redis' | 'postgres' | 'sqlite';
  /** A URL, or the path of a SQLite file. */
  address: string;
  /** Gets the 32-bit serial of each entry that `record` handles. A file outlasts a SIGKILL. */
  file: string;
}

/** A row of the table `journal`, in which transactional flows leave their effects. */
export interface Effect {
  kind: 'post' | 'charge' | 'refund' | 'ship';
  /** Of an entry, or of an order. */
  serial: number;
  /** Tells the charges of one order apart. */
  part: number;
}

export async function writeEffect(
  transaction: unknown,
  { kind, serial, part }: Effect,
): Promise<void> {
  const sql = `INSERT INTO journal (kind, serial, part) VALUES ('${kind}', ${serial}, ${part})`;
  const handle = transaction as PoolClient | DatabaseSyncInstance;
  await ('query' in handle ? handle.query(sql) : handle.exec(sql));
}
