import type { Pool, PoolConfig } from 'pg';
import {
  aBoolean,
  aFunction,
  anObject,
  aSyncFunction,
  checkOptions,
  checkValue,
  required,
  rule,
  secret,
  shape,
  type Rules,
} from '../../../core/options';
import {
  transportRules,
  transportSettingsOf,
  type TransportOptions,
  type TransportSettings,
} from '../../engine/options';

/** A `postgres://` URL, the options of a node-postgres pool, or such a pool, which is never closed. */
// The types of pg are a package of their own, which an application with an ORM may not have.
export type PostgresConnection = string | URL | object;

/** How the transport finds and opens the transactions of the application's own database client. */
export interface PostgresTransactions {
  /** The transaction that the calling code runs in, if any. Sends join it unasked. */
  current?(): unknown;
  /** Calls `work` in a new transaction, for a `transactional` flow. Default: one of a pg client. */
  run?(work: (transaction: unknown) => Promise<unknown>): PromiseLike<unknown>;
}

/** The options of `postgresTransport`. */
export interface PostgresOptions extends TransportOptions {
  /** Where PostgreSQL is. */
  connection: PostgresConnection;
  /** Holds the tables: up to 50 lower-case letters, digits and underscores. Default `'pulsebus'`. */
  schema?: string;
  /** Whether `start` creates and upgrades the tables. With `false` it only checks them. Default true. */
  migrate?: boolean;
  /** Ties the transport to the transactions of an ORM. */
  transactions?: PostgresTransactions;
}

/** @internal */
export interface Settings extends TransportSettings {
  readonly connection: PoolConfig | Pool;
  readonly schema: string;
  readonly migrate: boolean;
  readonly transactions: PostgresTransactions;
}

const OWNER = 'postgresTransport';
/** @internal */
export const DEFAULT_SCHEMA = 'pulsebus';

/** @internal This is the one option that is written into SQL. */
export const aSchema = rule(
  'a name of up to 50 lower-case letters, digits and underscores, with no quotes, that begins with neither a digit nor "pg_"',
  (value) => typeof value === 'string' && /^(?!pg_)[a-z_][a-z\d_]{0,49}$/.test(value),
);

const aConnection = rule(
  'a postgres:// URL, the options of a node-postgres Pool, or a Pool',
  (value) => {
    if (isUrl(value)) return /^postgres(ql)?:\/\//.test(String(value));
    if (!anObject.accepts(value)) return false;
    // A single client, or an ORM, would pass for options that name no server.
    const methods = ['query', 'execute', 'transaction', '$transaction'];
    return isPool(value) || !methods.some((name) => name in (value as object));
  },
);

const rules: Rules<PostgresOptions> = {
  connection: required(secret(aConnection)),
  schema: aSchema,
  migrate: aBoolean,
  transactions: secret(shape<PostgresTransactions>({ current: aSyncFunction, run: aFunction })),
  ...transportRules,
};

/** @internal */
export function settingsOf(options: PostgresOptions): Settings {
  const anOptions = rule('an object, such as { connection }', anObject.accepts);
  checkValue(OWNER, 'options', options, secret(anOptions));
  checkOptions(OWNER, options, rules);
  const { connection } = options;
  return {
    ...transportSettingsOf(options),
    connection: isUrl(connection) ? { connectionString: String(connection) } : connection,
    schema: options.schema ?? DEFAULT_SCHEMA,
    migrate: options.migrate ?? true,
    transactions: options.transactions ?? {},
  };
}

/** @internal Duck-typed, since the application may have another copy of pg. */
export function isPool(value: unknown): value is Pool {
  const pool = value as Partial<Pool> | null | undefined;
  return typeof pool?.connect === 'function' && typeof pool.totalCount === 'number';
}

function isUrl(value: unknown): value is string | URL {
  return typeof value === 'string' || typeof (value as Partial<URL> | null)?.href === 'string';
}
