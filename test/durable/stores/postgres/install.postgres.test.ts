import { inspect } from 'node:util';
import { Client, types } from 'pg';
import { postgresSql, type PostgresOptions } from 'pulsebus/postgres';
import { range } from '../../../support/async';
import { failureOf, makeBus, Ping, startBus } from '../../../support/bus';
import { runScript } from '../../../support/process';
import { subject, usePostgres } from './support';

const postgres = usePostgres();

async function expectToWork(options: Partial<PostgresOptions> = {}) {
  const ping = new Ping(Math.random());
  const got: number[] = [];
  const flow = subject(({ n }) => got.push(n), {
    name: `flow ${ping.n}`,
    key: 'n',
    transactional: true,
  });
  const { conduit, nexus } = await startBus([flow], postgres.bus(options));
  await conduit.send(ping);
  await nexus.idle();
  await nexus.stop();
  expect(got).toEqual([ping.n]);
}

async function expectRefusal(options: Partial<PostgresOptions>, text: string) {
  const error = await failureOf(makeBus([subject()], postgres.bus(options)).nexus.start());
  expect([error.code, error.message]).toEqual(['TRANSPORT_FAILED', expect.stringContaining(text)]);
  return error;
}

/** The URL of a new role, with no rights but to log in. */
async function newRole() {
  const role = `role_${postgres.schema()}`;
  await postgres.rows(`CREATE ROLE ${role} LOGIN`);
  return { role, connection: postgres.server().url.replace('//postgres@', `//${role}:hush@`) };
}

test('eight buses start at once on an empty database', async () => {
  const connection = await postgres.server().createDatabase();
  await Promise.all(range(8).map(() => expectToWork({ connection })));
});

test('a word of SQL can name the schema', () => expectToWork({ schema: 'order' }));

test("the application's own type parsers and isolation level change nothing", async () => {
  const connection = await postgres.server().createDatabase();
  const database = new URL(connection).pathname.slice(1);
  await postgres.rows(
    `ALTER DATABASE ${database} SET default_transaction_isolation = serializable`,
  );
  const { JSONB, INT4, BOOL } = types.builtins;
  const parsers = [JSONB, INT4, BOOL].map((oid) => [oid, types.getTypeParser(oid)] as const);
  for (const [oid] of parsers) types.setTypeParser(oid, String);
  await Promise.all(range(2).map(() => expectToWork({ connection }))).finally(() => {
    for (const [oid, parser] of parsers) types.setTypeParser(oid, parser);
  });
});

describe('with migrate: false', () => {
  test('start names the command whose SQL makes it work, inside the transaction of a migration', async () => {
    const schema = postgres.schema();
    await expectRefusal({ migrate: false }, `npx pulsebus postgres sql --schema ${schema}`);
    const { stdout } = await runScript('src/cli/main.ts', ['postgres', 'sql', '--schema', schema]);
    await postgres.rows(`BEGIN; ${stdout}; ROLLBACK`);
    expect(await postgres.rows(`SELECT FROM pg_namespace WHERE nspname = '${schema}'`)).toEqual([]);
    await postgres.rows(stdout);
    await expectToWork({ migrate: false });
  });

  test('a role needs only the rights that the error names', async () => {
    const { role, connection } = await newRole();
    const options = { connection, migrate: false };
    await postgres.rows(postgresSql({ schema: postgres.schema() }));
    await expectRefusal(options, 'GRANT USAGE ON SCHEMA');
    await postgres.rows(`GRANT USAGE ON SCHEMA ${postgres.schema()} TO ${role};
      GRANT SELECT ON ALL TABLES IN SCHEMA ${postgres.schema()} TO ${role}`);
    const { message } = await expectRefusal(options, `Role "${role}" lacks INSERT`);
    await postgres.rows(message.split('Run: ')[1].replaceAll('<role>', role));
    await expectToWork(options);
  });
});

test('a role that may not create the schema is told what to do, and may fill one that it owns', async () => {
  const { role, connection } = await newRole();
  const error = await expectRefusal({ connection }, 'Grant it CREATE');
  expect(inspect(error, { depth: null })).not.toContain('hush');
  await postgres.rows(`CREATE SCHEMA ${postgres.schema()} AUTHORIZATION ${role}`);
  await expectToWork({ connection });
});

test('a database that is not there fails the start at once', () =>
  expectRefusal(
    { connection: `${postgres.server().url}_x`, sendTimeoutMs: 1e6 },
    'does not exist',
  ));

test('a newer schema is refused', async () => {
  await expectToWork();
  await postgres.rows(`UPDATE ${postgres.schema()}.pulsebus_format SET version = version + 1`);
  for (const migrate of [true, false]) await expectRefusal({ migrate }, 'Upgrade pulsebus');
});

test('a transaction in another database is refused, though that has the schema too', async () => {
  const connection = await postgres.server().createDatabase();
  const { conduit } = await startBus([subject()], postgres.bus());
  const transaction = new Client(connection);
  await transaction.connect();
  const refusal = async () => {
    await transaction.query('BEGIN');
    const { message } = await failureOf(conduit.send(new Ping(), { transaction }));
    await transaction.query('ROLLBACK');
    return message;
  };
  expect(await refusal()).toContain("Check that this is the transport's database");
  await expectToWork({ connection });
  expect(await refusal()).toContain('is in another database');
  await transaction.end();
});
