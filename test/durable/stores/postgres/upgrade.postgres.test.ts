// From format 1, as the real release wrote it, with processes of that release still running.
import { postgresSql } from 'pulsebus/postgres';
import { range } from '../../../support/async';
import { failureOf, flowOf, startBus } from '../../../support/bus';
import { startScript } from '../../../support/process';
import { Entry, ledgerOptions } from './fixtures/ledger';
import { useLedger } from './ledger';
import { requireOutsideJest, until, usePostgres } from './support';

const postgres = usePostgres();
const ledger = useLedger(postgres);
let released: string;
beforeAll(() => {
  released = requireOutsideJest('../../../../scripts/released/build.mjs').buildReleased('fd80d76');
}, 300_000);

function startOld(sizes: number[], { options = {}, env = {} } = {}) {
  const json = JSON.stringify({ ...postgres.recipe().options, ...options });
  const args = [released, json, ...sizes.map(String)];
  return startScript('test/durable/stores/postgres/fixtures/released-ledger.js', args, { env });
}

async function fill(accounts: number, entries: number) {
  expect(await startOld([accounts, entries]).ended).toMatchObject({ code: 0, stderr: '' });
}

/** Gives how many entries of each account the process was told were stored. */
async function endSending(old: ReturnType<typeof startOld>) {
  old.child.kill('SIGUSR2');
  return Number((await old.printed(/sent (\d+) each/))[1]);
}

const count = async (from: string) =>
  Number((await postgres.rows(`SELECT count(*) FROM ${from}`))[0].count);

test('an old process ends the attempt that it holds, and what it goes on sending arrives once and in order', async () => {
  const old = startOld([5], { env: { HOLD: '3' } });
  await old.printed(/holding[^]*stored/);
  const { nexus, letters } = await ledger.start();
  const sentByNow = await count('journal WHERE account = 1');
  await until(async () => (await count('journal WHERE account = 1')) > sentByNow + 10);
  expect(await count('journal WHERE account = 0')).toBe(3);

  old.child.kill('SIGHUP');
  const entries = await endSending(old);
  await nexus.idle();
  await ledger.expectJournal(5, entries);
  expect(letters).toEqual([]);
  expect(await count(`${postgres.schema()}.job WHERE state <> 'completed'`)).toBe(0);
});

test.each([
  ['ended', ''],
  ['left running, since it has another name', 'renamed'],
])('a frozen old attempt is overtaken and %s, and leaves no effect', async (_, isRenamed) => {
  const options = { redeliverAfterMs: 1000 };
  if (isRenamed) {
    await postgres.rows(`CREATE OR REPLACE FUNCTION rename() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN SET LOCAL application_name = 'other'; RETURN NULL; END $$;
      CREATE TRIGGER rename AFTER INSERT ON journal EXECUTE FUNCTION rename()`);
  }
  const old = startOld([2], { options, env: { HOLD: '1' } });
  await old.printed(/holding/);
  const entries = await endSending(old);
  old.child.kill('SIGSTOP');
  const { nexus } = await ledger.start(options);
  await nexus.idle();

  old.child.kill('SIGCONT');
  old.child.kill('SIGHUP');
  await until(async () => (await count(`${postgres.schema()}.job WHERE state = 'active'`)) === 0);
  await nexus.idle();
  await ledger.expectJournal(2, entries);
});

test('100,000 pulses keep their order, though the first upgrade is killed half-way', async () => {
  await fill(1000, 100);
  const schema = postgres.schema();
  const upgrading = ledger.spawn({}, 'consume');
  // The table grows before the upgrade commits, and holds its lock meanwhile.
  const moving = `pg_locks WHERE relation = '${schema}.job'::regclass AND mode = 'ExclusiveLock' AND granted`;
  await until(() => count(moving));
  upgrading.child.kill('SIGKILL');
  await postgres.rows(`SELECT pg_terminate_backend(pid) FROM ${moving}`);
  await until(async () => (await count(moving)) === 0);
  expect(await count(`${schema}.job`)).toBe(100_000);
  expect(await postgres.rows(`SELECT version FROM ${schema}.pulsebus_format`)).toEqual([
    { version: 1 },
  ]);

  const next = range(1000).map(() => 0);
  let misplaced = 0;
  const note = ({ account, n }: Entry) => void (n === next[account]!++ || misplaced++);
  const flow = () =>
    flowOf(Entry, note, { ...ledgerOptions, transactional: false, concurrency: 16 });
  const [{ nexus }] = await Promise.all([
    startBus([flow()], postgres.bus()),
    startBus([flow()], postgres.bus()),
  ]);
  await nexus.idle();
  expect({ misplaced, handled: new Set(next) }).toEqual({ misplaced: 0, handled: new Set([100]) });
}, 300_000);

test('with migrate: false, start names the SQL, which keeps the grants and can be run twice', async () => {
  await fill(2, 3);
  const [schema, role] = [postgres.schema(), `role_${postgres.schema()}`];
  await postgres.rows(`CREATE ROLE ${role} LOGIN; GRANT USAGE ON SCHEMA ${schema} TO ${role};
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema}, public TO ${role};
    GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO ${role}`);
  const connection = postgres.server().url.replace('//postgres@', `//${role}@`);
  for (const migrate of [false, true]) {
    const { message } = await failureOf(ledger.start({ connection, migrate }));
    expect(message).toContain(`npx pulsebus postgres sql --schema ${schema} --from 1`);
  }
  const sql = postgresSql({ schema, from: 1 });
  await postgres.rows(`BEGIN; ${sql} ROLLBACK; ${sql} ${sql}`);
  const findable = `type = 'Entry' AND pulse_id = body::json ->> 'id' AND correlation_id IS NOT NULL`;
  expect(await count(`${schema}.pulsebus_pulse WHERE ${findable}`)).toBe(6);
  await (await ledger.start({ connection, migrate: false })).nexus.idle();
  await ledger.expectJournal(2, 3);
  expect(postgresSql({ schema, from: 2 })).toBe('');
  // Format 1 named the version of pg-boss's tables here.
  expect(postgresSql({ schema, from: 47 })).toBe(sql);
});

test('jobs that were spoilt by hand do not stop the upgrade, and become dead letters or wait', async () => {
  await fill(4, 1);
  const edit = (account: number, change: string) =>
    postgres.rows(
      `UPDATE ${postgres.schema()}.job SET ${change} WHERE data::text LIKE '%account__:${account}%'`,
    );
  await edit(1, `data = '${'['.repeat(5000)}${']'.repeat(5000)}'`);
  await edit(2, `start_after = 'infinity', priority = -2147483648`);
  await edit(
    3,
    `state = 'active', output = '{"redeliveries":"none"}', data = '{"pulse":"{\\"type"}'`,
  );
  const { nexus } = await ledger.start({ redeliverAfterMs: 200 });
  await nexus.idle();
  await ledger.expectJournal(1, 1);
  expect(await nexus.deadLetters.list()).toMatchObject(
    range(2).map(() => ({ error: { code: 'UNREADABLE_PULSE' } })),
  );
  expect(await postgres.countWaiting('ledger')).toBe(1);
});

test("an old process that restarts is refused, and pg-boss's tables can be dropped", async () => {
  await fill(1, 2);
  const { nexus, conduit } = await ledger.start();
  const restarted = await startOld([1, 1]).ended;
  expect(restarted).toMatchObject({ code: 1, stderr: expect.stringContaining('Upgrade pulsebus') });
  await postgres.rows(`SET LOCAL search_path = ${postgres.schema()};
    DROP TABLE job, job_dependency, queue, queue_stats, schedule, subscription, bam, warning, instance, version CASCADE`);
  await conduit.send(new Entry(0, 2));
  await nexus.idle();
  await ledger.expectJournal(1, 3);
});
