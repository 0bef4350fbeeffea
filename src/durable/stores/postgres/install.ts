import type { PoolClient } from 'pg';
import { sleep } from '../../../core/collections/waiters';
import { PulseBusError } from '../../../core/errors';
import { checkOptions, integerFrom } from '../../../core/options';
import { noop } from '../../../core/promises';
import type { Call } from '../../store/call';
import { query, type Database } from './database';
import { driverErrorOf, grantAdvice, LOCK_TIMEOUT, NO_PRIVILEGE } from './errors';
import { loadMigrations } from './migration-files';
import { channelOf } from './names';
import { aSchema, DEFAULT_SCHEMA, type Settings } from './options';

const FORMAT_VERSION = 2;
/** Format 1 took the version of pg-boss's tables for `from`, and those are all higher than this. */
const PG_BOSS_VERSIONS_FROM = 20;
const TURN_POLL_MS = 50;
/** Processes of format 1 queue behind the upgrade's lock, so it does not wait long for that. */
const LOCK_TIMEOUT_MS = 1000;
/** Ends the migration of a process that has frozen. */
const IDLE_TIMEOUT_MS = 30_000;

/** The options of `postgresSql`. */
export interface PostgresSqlOptions {
  /** As for `postgresTransport`. Default `'pulsebus'`. */
  schema?: string;
  /** Gives the upgrade from this format version, which the error of `start` names. */
  from?: number;
}

/**
 * The SQL that creates the transport's schema, for an application's own migrations. It is what
 * `pulsebus postgres sql` prints.
 *
 * @example
 * await queryRunner.query(postgresSql({ schema: 'bus' }));
 */
export function postgresSql(options: PostgresSqlOptions = {}): string {
  checkOptions('postgresSql', options, { schema: aSchema, from: integerFrom(1) });
  const { schema = DEFAULT_SCHEMA, from } = options;
  if (from === undefined) return `CREATE SCHEMA IF NOT EXISTS "${schema}";\n\n${creation(schema)}`;
  return from < FORMAT_VERSION || from >= PG_BOSS_VERSIONS_FROM ? upgrade(schema) : '';
}

function sqlOf(schema: string, isWanted: (file: string) => boolean): string {
  return loadMigrations()
    .flatMap(([file, text]) => (isWanted(file) ? `-- ${file}\n${text}` : []))
    .join('\n')
    .replaceAll('@schema@', `"${schema}"`)
    .replaceAll('@channel@', `'${channelOf(schema)}'`);
}

function creation(schema: string): string {
  return sqlOf(schema, (file) => !file.includes('from-format'));
}

/** One statement, so that it is done whole or not at all by whatever runs it, and does no harm twice. */
function upgrade(schema: string): string {
  return `DO $upgrade$ BEGIN
PERFORM pg_advisory_xact_lock(${lockOf(schema)});
IF (SELECT max(version) FROM "${schema}".pulsebus_format) >= ${FORMAT_VERSION} THEN RETURN; END IF;

${sqlOf(schema, (file) => file.startsWith('2.'))}
END $upgrade$;\n`;
}

const lockOf = (schema: string): string => `hashtextextended('pulsebus ${schema}', 0)`;

/** @internal What the store must know of its database. */
export interface Installed {
  /** Tells this schema from one of the same name in another database. */
  readonly installation: string;
  readonly encoding: string;
  /** The connection's `role` setting, as an SQL literal. */
  readonly role: string;
}

/** @internal Creates or upgrades the schema, if it may, and checks it. */
export async function install(
  client: PoolClient,
  database: Database,
  settings: Settings,
  call: Call,
): Promise<Installed> {
  const { schema, migrate } = settings;
  let { version } = await inspect(client, schema);
  const command = `npx pulsebus postgres sql --schema ${schema}${version ? ` --from ${version}` : ''}`;
  if (version < FORMAT_VERSION && migrate) {
    const migrating = runMigration(client, schema);
    if (version) extendWhileMoving(migrating, database, call);
    version = await migrating.catch((error: unknown) => {
      const { code, message } = driverErrorOf(error);
      if (code === LOCK_TIMEOUT)
        call.obstacle = `the upgrade of schema "${schema}" waits for an open transaction that has sent a pulse`;
      if (code !== NO_PRIVILEGE) throw error;
      const [verb, mend] = version ? ['upgrade', 'Have'] : ['create', 'Grant it CREATE, or have'];
      throw refusal(
        `This role may not ${verb} the tables of schema "${schema}" (${message}). ${mend} their owner run the output of "${command}" and set "migrate: false".`,
      );
    });
  }
  const found = `Schema "${schema}" is in format version ${version}, and this release`;
  if (version > FORMAT_VERSION)
    throw refusal(`${found} reads up to version ${FORMAT_VERSION}. Upgrade pulsebus.`);
  if (version < FORMAT_VERSION) {
    const problem = version
      ? `${found} needs version ${FORMAT_VERSION}.`
      : `Schema "${schema}" does not have the transport's tables.`;
    throw refusal(
      `${problem} Run the output of "${command}" in a migration, or remove "migrate: false".`,
    );
  }
  const [installed] = await query<Installed>(
    client,
    `SELECT installation || current_database() AS installation,
       current_setting('server_encoding') AS encoding, quote_literal(current_setting('role')) AS role
     FROM "${schema}".pulsebus_format ORDER BY version DESC`,
  );
  return installed!;
}

/** Processes that start together take turns, and each then sees what the one before has made. */
async function runMigration(client: PoolClient, schema: string): Promise<number> {
  const begin = `BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = ${LOCK_TIMEOUT_MS};
    SET LOCAL idle_in_transaction_session_timeout = ${IDLE_TIMEOUT_MS};
    SELECT pg_try_advisory_xact_lock(${lockOf(schema)}) AS locked`;
  while ((await query(client, begin))[0]!.locked !== 't') {
    await query(client, 'ROLLBACK');
    await sleep(TURN_POLL_MS);
  }
  const { hasSchema, version } = await inspect(client, schema);
  const script = version ? upgrade(schema) : hasSchema ? creation(schema) : postgresSql({ schema });
  await query(client, `${script} COMMIT`);
  return Math.max(version, FORMAT_VERSION);
}

/** An upgrade takes as long as the backlog is, so `start` waits while any process is moving pulses. */
function extendWhileMoving(migrating: Promise<unknown>, database: Database, call: Call): void {
  const moving = `SELECT FROM pg_locks
    WHERE relation = to_regclass('${database.schema}.job') AND mode = 'ExclusiveLock' AND granted`;
  const look = async (own: Call): Promise<void> => {
    const { side } = database.connections;
    const locks = await database.withClient(own, (client) => query(client, moving), side);
    if (locks.length > 0) call.extend();
  };
  const timer = setInterval(() => void database.own(look).catch(noop), call.timeoutMs / 5);
  void migrating.catch(noop).then(() => clearInterval(timer));
}

/** The version is 0 where there are no tables. */
async function inspect(
  client: PoolClient,
  schema: string,
): Promise<{ hasSchema: boolean; version: number }> {
  const [catalog] = await query(
    client,
    `SELECT EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'pulsebus_format') AS found
     FROM pg_namespace n WHERE nspname = $1`,
    [schema],
  );
  if (catalog?.found !== 't') return { hasSchema: catalog !== undefined, version: 0 };
  const [format] = await query(
    client,
    `SELECT max(version) AS version FROM "${schema}".pulsebus_format`,
  );
  return { hasSchema: true, version: Number(format!.version) };
}

/** @internal A missing right would otherwise show only in the middle of somebody's transaction. */
export async function checkRights(client: PoolClient, schema: string): Promise<void> {
  const [missing] = await query(
    client,
    `SELECT current_user AS role, relname AS name, privilege
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace,
       unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) privilege
     WHERE nspname = $1 AND relkind = 'r' AND relname ~ '^pulsebus_' AND relname <> 'pulsebus_format'
       AND NOT has_table_privilege(c.oid, privilege)
       AND NOT (relname = 'pulsebus_log' AND privilege IN ('UPDATE', 'DELETE'))
     UNION ALL
     SELECT current_user, proname, 'EXECUTE'
     FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
     WHERE nspname = $1 AND proname ~ '^pulsebus_' AND NOT has_function_privilege(p.oid, 'EXECUTE')`,
    [schema],
  );
  if (!missing) return;
  const { role, name, privilege } = missing;
  throw refusal(`Role "${role}" lacks ${privilege} on "${schema}".${name}. ${grantAdvice(schema)}`);
}

function refusal(message: string): PulseBusError {
  return new PulseBusError('TRANSPORT_FAILED', message);
}
