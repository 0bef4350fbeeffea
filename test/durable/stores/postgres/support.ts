import { runInThisContext } from 'node:vm';
import { Pool } from 'pg';
import { postgresTransport, type PostgresOptions } from 'pulsebus/postgres';
import { storedName } from '../../../../src/durable/stores/postgres/names';

export { subject, until } from '../../../conformance/store';

export interface PostgresServer {
  host: string;
  port: number;
  url: string;
  createDatabase(): Promise<string>;
  kill(): Promise<void>;
  restart(): Promise<void>;
  stop(): Promise<void>;
}

/** Node's own `require`, which loads ES modules. */
export const requireOutsideJest: NodeJS.Require = runInThisContext('process')
  .getBuiltinModule('module')
  .createRequire(__filename);

/** A server for the file's tests, and a schema of its own for each test. */
export function usePostgres(settings: Record<string, string> = {}) {
  let server: PostgresServer;
  let pool: Pool;
  let tests = 0;
  beforeAll(async () => {
    const { startPostgres } = requireOutsideJest('../../../../scripts/postgres.mjs');
    server = await startPostgres({ fsync: 'off', ...settings });
    pool = new Pool({ connectionString: server.url }).on('error', () => {});
  });
  beforeEach(() => void tests++);
  afterAll(async () => {
    await pool.end();
    await server.stop();
  });
  const schema = () => `test_${tests}`;
  const rows = async (text: string, values?: unknown[]) => (await pool.query(text, values)).rows;
  const options = () => ({ connection: server.url, schema: schema() });
  return {
    server: () => server,
    pool: () => pool,
    schema,
    rows,
    /** Bus options that put durable flows on this server. */
    bus: (more: Partial<PostgresOptions> = {}) => ({
      transport: postgresTransport({ ...options(), ...more }),
    }),
    recipe: () => ({
      entryPoint: 'pulsebus/postgres',
      factory: 'postgresTransport',
      options: options(),
    }),
    async countWaiting(flow: string) {
      const text = `SELECT FROM ${schema()}.pulsebus_pulse WHERE flow = $1 AND stage IS NOT NULL`;
      return (await rows(text, [storedName(flow)])).length;
    },
    async plant(flow: string, body: string) {
      await rows(
        `INSERT INTO ${schema()}.pulsebus_pulse (flow, body, sent_at, due_at, state, stage)
         VALUES ($1, $2, now(), now(), 'waiting', 'ready')`,
        [storedName(flow), body],
      );
    },
  };
}
