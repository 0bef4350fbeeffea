import { verifyAuditTrail } from 'pulsebus';
import { until, usePostgres } from '../../../durable/stores/postgres/support';
import { range } from '../../../support/async';
import { failureOf, flowOf, Ping } from '../../../support/bus';
import { startScript } from '../../../support/process';
import { startStored, storedLines, storedNumbers } from './support';

const postgres = usePostgres();

test('each committed pulse has one line, through kills, freezes and an outage', async () => {
  const [schema, server] = [postgres.schema(), postgres.server()];
  await (await startStored(postgres.bus(), { key: 'k' })).nexus.stop();
  await postgres.rows(`CREATE TABLE ${schema}.orders (id text)`);
  const start = async () => {
    const writer = startScript('test/features/audit/fixtures/stored-writer.ts', [
      server.url,
      schema,
    ]);
    await writer.printed(/ready/);
    return writer;
  };
  const countLinked = async (): Promise<number> =>
    (await postgres.rows(`SELECT count(*)::int AS n FROM ${schema}.pulsebus_log`))[0].n;
  const linksMore = async () => {
    const goal = (await countLinked()) + 50;
    await until(async () => (await countLinked()) > goal);
  };
  const writers = await Promise.all(range(3).map(start));
  for (const turn of range(3)) {
    await linksMore();
    // Whichever was linking, the one that is left must take over.
    const [frozen, killed] = [writers[turn]!, writers[(turn + 1) % 3]!];
    frozen.child.kill('SIGSTOP');
    killed.child.kill('SIGKILL');
    await linksMore();
    frozen.child.kill('SIGCONT');
    writers[(turn + 1) % 3] = await start();
  }
  await server.kill();
  await server.restart();
  await linksMore();
  for (const { child } of writers) child.kill('SIGKILL');
  await Promise.all(writers.map(({ ended }) => ended));
  // This waits for any commit that a killed writer had sent.
  await postgres.rows(`BEGIN; LOCK ${schema}.orders; COMMIT`);
  await (await startStored(postgres.bus(), { key: 'k' })).nexus.idle();

  const committed = (await postgres.rows(`SELECT id FROM ${schema}.orders`)).map(({ id }) => id);
  const recorded = (await storedLines(postgres.bus())).map(({ pulseId }) => pulseId);
  expect(recorded.sort()).toEqual(committed.sort());
  const intact = { ok: true, lines: committed.length, unlinked: 0 };
  expect(await verifyAuditTrail(postgres.bus(), { key: 'k' })).toMatchObject(intact);
}, 120_000);

test('in an outage a send is refused, and the line of a trySend waits', async () => {
  const handled: number[] = [];
  const flows = [flowOf(Ping, ({ n }) => handled.push(n))];
  const { conduit, nexus } = await startStored(postgres.bus({ sendTimeoutMs: 1000 }), {}, flows);
  await postgres.server().kill();
  conduit.trySend(new Ping(1));
  const refusal = await failureOf(conduit.send(new Ping(2)));
  await until(() => nexus.health().problems.some((one) => one.includes('cannot be written')));
  await postgres.server().restart();
  await until(() => nexus.health().problems.length === 0);
  await conduit.send(new Ping(3));
  await nexus.stop();
  expect(refusal).toMatchObject({ code: 'TRANSPORT_FAILED' });
  expect(handled).toEqual([1, 3]);
  expect(await storedNumbers(postgres.bus())).toEqual([1, 3]);
}, 60_000);

test("the manual's roles can write and verify a trail, and cannot rewrite it", async () => {
  const schema = postgres.schema();
  await (await startStored(postgres.bus())).nexus.stop();
  await postgres.rows(`
    CREATE ROLE app LOGIN PASSWORD 'test'; CREATE ROLE auditor LOGIN PASSWORD 'test';
    GRANT USAGE ON SCHEMA ${schema} TO app, auditor;
    GRANT EXECUTE ON ALL ROUTINES IN SCHEMA ${schema} TO app;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO app;
    REVOKE UPDATE, DELETE, TRUNCATE ON ${schema}.pulsebus_log FROM app;
    GRANT SELECT ON ALL TABLES IN SCHEMA ${schema} TO auditor`);
  const as = (username: string) => {
    const url = Object.assign(new URL(postgres.server().url), { username, password: 'test' });
    return postgres.bus({ connection: url.href, migrate: false });
  };
  const { conduit, nexus } = await startStored(as('app'));
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await nexus.stop();
  expect(await verifyAuditTrail(as('auditor'))).toMatchObject({ ok: true, lines: 2 });

  const log = `${schema}.pulsebus_log`;
  const change = `UPDATE ${log} SET body = replace(body, '"n":2', '"n":3')`;
  for (const sql of [change, `DELETE FROM ${log}`, `TRUNCATE ${log}`])
    await expect(postgres.rows(`SET LOCAL ROLE app; ${sql}`)).rejects.toThrow('permission denied');
  await postgres.rows(change);
  expect(await verifyAuditTrail(as('auditor'))).toMatchObject({ ok: false, problem: { line: 2 } });
});
