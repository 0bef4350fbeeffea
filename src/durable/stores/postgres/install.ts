import { PulseBusError } from '../../../core/errors';
import { checkOptions, integerFrom } from '../../../core/options';
import type { Query } from './database';
import { driverErrorOf, grantAdvice, NO_PRIVILEGE } from './errors';
import { FORMAT_VERSION, formatSql } from './format';
import { aSchema, DEFAULT_SCHEMA, type Settings } from './options';
import { PG_BOSS_SCHEMA, pgBoss } from './peers';

/** The options of `postgresSql`. */
export interface PostgresSqlOptions {
  /** As for `postgresTransport`. Default `'pulsebus'`. */
  schema?: string;
  /** Gives the upgrade of pg-boss's tables from this version, which the error of `start` names. */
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
  if (from === undefined) return pgBossSql(schema, true) + formatSql(schema);
  return from < PG_BOSS_SCHEMA ? pgBoss.getMigrationPlans(`"${schema}"`, from) : '';
}

/** Without its transaction and its settings, since the one who runs it has their own. */
function pgBossSql(schema: string, createSchema: boolean): string {
  return pgBoss
    .getConstructionPlans(`"${schema}"`, { createSchema })
    .replace(/^\s*BEGIN;(\s*SET LOCAL [^;]*;)*/, '')
    .replace(/COMMIT;\s*$/, '');
}

interface Installed {
  readonly hasSchema: boolean;
  readonly pgBossVersion?: number;
  readonly version?: number;
  readonly installation?: string;
}

/**
 * @internal Creates what is missing, if it may, and checks the rest. Gives the id that tells this
 * schema from one of the same name in another database.
 */
export async function install(query: Query, { schema, migrate }: Settings): Promise<string> {
  const sqlCommand = `npx pulsebus postgres sql --schema ${schema}`;
  let found = await inspect(query, schema);
  if (found.version === undefined && migrate) {
    try {
      found = await create(query, schema);
    } catch (error) {
      const { code, message } = driverErrorOf(error);
      if (code !== NO_PRIVILEGE) throw error;
      throw refusal(
        `This role may not create the tables of schema "${schema}" (${message}). Grant it CREATE, or have their owner run the output of "${sqlCommand}" and set "migrate: false".`,
      );
    }
  }
  const { version, pgBossVersion = 0 } = found;
  if (version === undefined) {
    throw refusal(
      `Schema "${schema}" does not have the transport's tables. Run the output of "${sqlCommand}" in a migration, or remove "migrate: false".`,
    );
  }
  if (version > FORMAT_VERSION) {
    throw refusal(
      `Schema "${schema}" is in format version ${version}, and this release reads up to version ${FORMAT_VERSION}. Upgrade pulsebus.`,
    );
  }
  const versions = `Schema "${schema}" has version ${pgBossVersion} of pg-boss's tables, and the installed pg-boss has version ${PG_BOSS_SCHEMA}.`;
  if (pgBossVersion > PG_BOSS_SCHEMA) throw refusal(`${versions} Upgrade pg-boss.`);
  if (pgBossVersion < PG_BOSS_SCHEMA && !migrate)
    throw refusal(`${versions} Run the output of "${sqlCommand} --from ${pgBossVersion}".`);
  await checkRights(query, schema);
  return found.installation!;
}

async function create(query: Query, schema: string): Promise<Installed> {
  // Processes that start together take turns, and each then sees what the one before has made.
  await query('BEGIN ISOLATION LEVEL READ COMMITTED');
  await query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [`pulsebus ${schema}`]);
  const { hasSchema, pgBossVersion, version } = await inspect(query, schema);
  if (pgBossVersion === undefined) await query(pgBossSql(schema, !hasSchema));
  if (version === undefined) await query(formatSql(schema));
  await query('COMMIT');
  return inspect(query, schema);
}

async function inspect(query: Query, schema: string): Promise<Installed> {
  const [catalog] = await query<{ tables: string[] }>(
    `SELECT to_json(ARRAY(
       SELECT relname FROM pg_class
       WHERE relnamespace = n.oid AND relname IN ('version', 'job', 'pulsebus_format')
     )) AS tables FROM pg_namespace n WHERE nspname = $1`,
    [schema],
  );
  const read = async (tables: string[], columns: string): Promise<Partial<Installed>> => {
    if (!tables.every((table) => catalog?.tables.includes(table))) return {};
    const from = `"${schema}".${tables[0]} ORDER BY version DESC`;
    return (await query<Partial<Installed>>(`SELECT ${columns} FROM ${from}`))[0] ?? {};
  };
  return {
    hasSchema: catalog !== undefined,
    ...(await read(['version', 'job'], 'version AS "pgBossVersion"')),
    ...(await read(
      ['pulsebus_format'],
      'version, installation || current_database() AS installation',
    )),
  };
}

/** A missing right would otherwise show only in the middle of somebody's transaction. */
async function checkRights(query: Query, schema: string): Promise<void> {
  const [missing] = await query<{ role: string; name: string; privilege: string }>(
    `SELECT current_user AS role, relname AS name, privilege
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace,
       unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) privilege
     WHERE nspname = $1 AND relkind IN ('r', 'p')
       AND relname ~ '^(job|job_common|queue|pulsebus_(sent|subscription|marker|lease))$'
       AND NOT has_table_privilege(c.oid, privilege)
     UNION ALL
     SELECT current_user, proname, 'EXECUTE'
     FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
     WHERE nspname = $1 AND NOT has_function_privilege(p.oid, 'EXECUTE')`,
    [schema],
  );
  if (!missing) return;
  const { role, name, privilege } = missing;
  throw refusal(`Role "${role}" lacks ${privilege} on "${schema}".${name}. ${grantAdvice(schema)}`);
}

function refusal(message: string): PulseBusError {
  return new PulseBusError('TRANSPORT_FAILED', message);
}
