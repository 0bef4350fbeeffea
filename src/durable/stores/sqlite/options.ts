import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  aBoolean,
  aModule,
  anObject,
  aSyncFunction,
  checkOptions,
  checkValue,
  invalidOption,
  rule,
  shape,
  type Rules,
} from '../../../core/options';
import {
  transportRules,
  transportSettingsOf,
  type TransportOptions,
  type TransportSettings,
} from '../../engine/options';

/** An open database of `node:sqlite`, `better-sqlite3` or `@photostructure/sqlite`. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): unknown;
}

/** How the transport finds the application's transactions. */
export interface SqliteTransactions {
  /** The database on which the calling code has a transaction open, if any. Sends join it unasked. */
  current?(): unknown;
}

/** The options of `sqliteTransport`. Give either `file` or `database`. */
export interface SqliteOptions extends TransportOptions {
  /** The path of a database file on a local disk. Its folder must exist. */
  file?: string | URL;
  /** The application's own connection, which is never closed. */
  database?: SqliteDatabase;
  /** Whether `start` creates the file and the tables. With `false` it only checks them. Default true. */
  migrate?: boolean;
  /** Lets sends join a transaction without naming it. */
  transactions?: SqliteTransactions;
}

/** @internal */
export interface Settings extends TransportSettings {
  /** An absolute path, or the application's connection. */
  readonly source: string | SqliteDatabase;
  readonly migrate: boolean;
}

const OWNER = 'sqliteTransport';

/** @internal Duck-typed, since each driver has a class of its own. */
export function isDatabase(value: unknown): value is SqliteDatabase {
  const methods = ['exec', 'prepare', 'function'];
  return methods.every((name) => typeof (value as Record<string, unknown>)?.[name] === 'function');
}

const rules: Rules<SqliteOptions> = {
  file: rule(
    'a path or a file URL (to keep pulses in memory, use memoryTransport)',
    (value) => aModule.accepts(value) && !/^:memory:$|\0/.test(String(value)),
  ),
  database: rule(
    'a database of node:sqlite, better-sqlite3 or @photostructure/sqlite (with an ORM, the one that it uses)',
    isDatabase,
  ),
  migrate: aBoolean,
  transactions: shape<SqliteTransactions>({ current: aSyncFunction }),
  ...transportRules,
};

/** @internal */
export function settingsOf(options: SqliteOptions): Settings {
  checkValue(OWNER, 'options', options, rule('an object, such as { file }', anObject.accepts));
  checkOptions(OWNER, options, rules);
  const { file, database, migrate = true } = options;
  if (!file === !database) throw invalidOption(OWNER, 'give either "file" or "database".');
  return { ...transportSettingsOf(options, 2), source: database ?? pathOf(String(file)), migrate };
}

function pathOf(file: string): string {
  return file.startsWith('file:/') ? fileURLToPath(file) : resolve(file);
}
