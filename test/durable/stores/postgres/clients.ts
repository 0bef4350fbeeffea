// Each database client that the transport takes, behind one interface.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root } from '../../../support/process';
import { requireOutsideJest as load } from './support';

type Work = (transaction: any) => Promise<unknown>;

export interface Client {
  /** The handle that is in no transaction. */
  outside: unknown;
  transaction(work: Work): Promise<unknown>;
  savepoint(transaction: any, work: Work): Promise<unknown>;
  sql(transaction: any, text: string): Promise<unknown>;
  close(): Promise<unknown>;
}

const poolOf = (connectionString: string) =>
  new (load('pg').Pool)({ connectionString })
    .on('error', () => {})
    .on('connect', (client: any) => client.on('error', () => {}));

/** For the clients whose callback transactions do not nest. */
const savepointsWith = (sql: Client['sql']) => ({
  sql,
  async savepoint(transaction: unknown, work: Work) {
    await sql(transaction, 'SAVEPOINT s');
    await work(transaction).catch(async (error) => {
      await sql(transaction, 'ROLLBACK TO s');
      throw error;
    });
  },
});

function nodePostgres(url: string): Client {
  const pool = poolOf(url);
  return {
    outside: pool,
    async transaction(work) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await work(client);
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    },
    ...savepointsWith((client, text) => client.query(text)),
    close: () => pool.end(),
  };
}

function generatePrismaClient() {
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-prisma-'));
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  copyFileSync(join(__dirname, 'fixtures/schema.prisma'), join(folder, 'schema.prisma'));
  // Generating needs no schema engine, but Prisma downloads one unless it is told of a file.
  const offline = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], {
    cwd: folder,
    env: { ...process.env, ...offline },
    stdio: 'pipe',
  });
  return folder;
}

function drizzleOn(driver: string, pool: any): Client {
  const db = load(`drizzle-orm/${driver}`).drizzle(pool);
  return {
    outside: db,
    transaction: (work) => db.transaction(work),
    savepoint: (transaction, work) => transaction.transaction(work),
    sql: async (transaction, text) => transaction.execute(text),
    close: () => pool.end(),
  };
}

function postgresJs(url: string) {
  const exported = load('postgres');
  return (exported.default ?? exported)(url);
}

export const clients: Record<string, (url: string) => Client | Promise<Client>> = {
  pg: nodePostgres,

  executeSql(url) {
    const client = nodePostgres(url);
    const wrap = (inner: any) => ({ executeSql: inner.query.bind(inner) });
    return {
      ...client,
      outside: wrap(client.outside),
      transaction: (work) => client.transaction((inner) => work(wrap(inner))),
      ...savepointsWith((transaction, text) => transaction.executeSql(text)),
    };
  },

  async TypeORM(url) {
    const source = await new (load('typeorm').DataSource)({ type: 'postgres', url }).initialize();
    return {
      outside: source.manager,
      transaction: (work) => source.transaction(work),
      savepoint: (manager, work) => manager.transaction(work),
      sql: (manager, text) => manager.query(text),
      close: () => source.destroy(),
    };
  },

  Prisma(connectionString) {
    const folder = generatePrismaClient();
    const adapter = new (load('@prisma/adapter-pg').PrismaPg)({ connectionString });
    const prisma = new (load(join(folder, 'client')).PrismaClient)({ adapter });
    return {
      outside: prisma,
      transaction: (work) => prisma.$transaction(work, { maxWait: 30_000, timeout: 30_000 }),
      ...savepointsWith(async (transaction, text) => transaction.$executeRawUnsafe(text)),
      close: () => prisma.$disconnect().then(() => rmSync(folder, { recursive: true })),
    };
  },

  Drizzle: (url) => drizzleOn('node-postgres', poolOf(url)),
  'Drizzle on postgres.js': (url) => drizzleOn('postgres-js', postgresJs(url)),

  Kysely(url) {
    const { Kysely, PostgresDialect, sql } = load('kysely');
    const db = new Kysely({ dialect: new PostgresDialect({ pool: poolOf(url) }) });
    return {
      outside: db,
      transaction: (work) => db.transaction().execute(work),
      ...savepointsWith((transaction, text) => sql.raw(text).execute(transaction)),
      close: () => db.destroy(),
    };
  },

  Knex(connection) {
    const knex = load('knex')({ client: 'pg', connection });
    return {
      outside: knex,
      transaction: async (work) => knex.transaction(work),
      savepoint: async (transaction, work) => transaction.transaction(work),
      sql: async (transaction, text) => transaction.raw(text),
      close: () => knex.destroy(),
    };
  },

  async MikroORM(clientUrl) {
    const discovery = { warnWhenNoEntities: false };
    const orm = await load('@mikro-orm/postgresql').MikroORM.init({ clientUrl, discovery });
    return {
      outside: orm.em.fork(),
      transaction: (work) => orm.em.fork().transactional(work),
      savepoint: (em, work) => em.transactional(work),
      sql: (em, text) => em.execute(text),
      close: () => orm.close(),
    };
  },

  'postgres.js'(url) {
    const sql = postgresJs(url);
    return {
      outside: sql,
      transaction: (work) => sql.begin(work),
      savepoint: (transaction, work) => transaction.savepoint(work),
      sql: async (transaction, text) => transaction.unsafe(text),
      close: () => sql.end(),
    };
  },
};
