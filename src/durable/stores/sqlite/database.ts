import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { Connection } from './connection';
import { findDriver } from './drivers';
import { StoreFault } from './faults';
import { checkFormat, createTables, foreignFile, hasTables, WRITE_NOTHING } from './format';
import type { Settings } from './options';

/** A file of up to this many pages, 16 MB, is checked whole at the start. A larger one would take too long. */
const MAX_CHECKED_PAGES = 4096;
/** A write-ahead log that a long reader has made grow is cut back to this. */
const MAX_LOG_BYTES = 16 * 2 ** 20;

/** A database that has been checked, and has the tables. */
export interface Database {
  readonly sql: Connection;
  /** Throws if what is written now would be lost or misread. */
  checkWritable(connection: Connection): void;
  close(): void;
}

/** Nothing is written until every check has passed, so a file that is refused is left as it was. */
export function openDatabase({ source, migrate }: Settings): Database {
  const isLent = typeof source !== 'string';
  if (!isLent) checkPath(source, migrate);
  const own = isLent ? undefined : new (findDriver())(source);
  try {
    const sql = new Connection(isLent ? source : own!, isLent);
    const path = sql.alone(() => pathOf(sql));
    const isInstalled = sql.alone(() => hasTables(sql));
    if (!isInstalled && !migrate) throw notInstalled('it has no tables of pulsebus');
    if (own) setUp(sql, isInstalled);
    if (!isInstalled) createTables(sql);
    // A read-only handle fails only once it writes.
    else if (isLent) sql.alone(() => sql.run(WRITE_NOTHING));

    const inodeOf = (): unknown => path && statSync(path, { throwIfNoEntry: false })?.ino;
    const inode = inodeOf();
    const checkWritable = (connection: Connection): void => {
      checkFormat(connection);
      // SQLite would go on writing to a file that has no name any more.
      if (inodeOf() === inode) return;
      const advice = 'Put it back, or restart this process.';
      throw new StoreFault('refused', 'the file has been deleted, moved or replaced', advice);
    };
    const close = (): void => {
      try {
        // @photostructure/sqlite really closes only at a later garbage collection, and leaves the log till then.
        own?.exec('PRAGMA wal_checkpoint(TRUNCATE)');
      } finally {
        own?.close();
      }
    };
    return { sql, checkWritable, close };
  } catch (error) {
    own?.close();
    throw error;
  }
}

/** The real path of a connection's file. It is empty for a database in memory. */
export function pathOf(sql: Connection): string {
  return sql.get<{ file: string }>('PRAGMA database_list')!.file;
}

/** It opens no file, since closing one would drop every lock that this process has on it. */
function checkPath(path: string, migrate: boolean): void {
  const folder = dirname(path);
  if (!existsSync(folder) || !statSync(folder).isDirectory())
    throw new StoreFault('refused', `the folder ${folder} does not exist`, 'Create it.');
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats && !migrate) throw notInstalled('the file does not exist');
  if (stats && !stats.isFile())
    throw new StoreFault('refused', 'that is not a file', 'Name one, such as bus.db.');
  // SQLite takes a file of one byte for an empty database, and would overwrite it.
  if (stats?.size === 1) throw foreignFile('it is not a database');
  for (const each of stats ? [path, folder] : [folder]) {
    try {
      accessSync(each, constants.W_OK);
    } catch {
      throw new StoreFault('refused', `${each} is read-only`, 'Let this process write to it.');
    }
  }
}

function setUp(sql: Connection, isInstalled: boolean): void {
  const owner = sql.value<number>('PRAGMA application_id');
  if (owner && !isInstalled) throw foreignFile(`its application_id is ${owner}`);
  const isSmall = sql.value<number>('PRAGMA page_count')! <= MAX_CHECKED_PAGES;
  if (isSmall && sql.value('PRAGMA quick_check(1)') !== 'ok')
    throw new StoreFault('refused', 'the file is corrupt', 'Restore it from a backup.');
  sql.handle.exec(`
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA journal_size_limit = ${MAX_LOG_BYTES}`);
}

function notInstalled(problem: string): StoreFault {
  return new StoreFault('refused', problem, 'Check the path, or start once with migrate: true.');
}
