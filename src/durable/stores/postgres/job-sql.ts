// Every statement that reads or changes pg-boss's job table without pg-boss, but for the two
// functions in format.ts.
import { KEYED } from './names';

const MS = `interval '1 ms'`;
const WAITING = `state < 'active' AND NOT blocked`;
const CLAIM = `j.id || ':' || j.retry_count`;
/** The claim still holds, or else `$4` lets a late failure count, and no other has been recorded. */
const MAY_RECORD = `state IN ('active', 'retry') AND (state = 'active' AND retry_count = r."retryCount"
  OR $4 AND coalesce((j.output ->> 'attempts')::int, 0) < (r.output ->> 'attempts')::int)`;
const policyOf = (key: string): string =>
  `CASE WHEN ${key} IS NULL THEN 'standard' ELSE 'key_strict_fifo' END`;

export type JobSql = ReturnType<typeof jobSql>;

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type
export function jobSql(schema: string) {
  const job = `${schema}.job`;
  const earliest = (state: string, condition = 'true'): string =>
    `(SELECT start_after FROM ${job}
      WHERE name = queue AND state = '${state}' AND NOT blocked AND ${condition}
      ORDER BY start_after LIMIT 1)`;
  const msUntil = (time: string): string => `extract(epoch FROM ${time} - now())::float8 * 1000`;
  const future = 'start_after > now()';

  return {
    /** `fetch` would read the whole backlog of a keyed queue, each time. */
    fetchKeyed: `
      SELECT id, data, output, priority, retry_count AS "retryCount", created_on AS "createdOn"
      FROM ${schema}.pulsebus_claim_keyed($1, $2)`,

    /**
     * Queues claimed jobs again. `fail` counts in whole seconds. In the state 'retry' a job holds
     * its key. One with no delay keeps its place, and one with a delay goes behind those due by then.
     */
    release: `
      UPDATE ${job} j SET state = 'retry', output = r.output, heartbeat_on = NULL,
        start_after = coalesce(now() + r."delayMs" * ${MS}, start_after),
        created_on = CASE WHEN singleton_key IS NULL AND r."delayMs" IS NOT NULL
          THEN now() + r."delayMs" * ${MS} ELSE created_on END
      FROM jsonb_to_recordset($2::jsonb) r (id uuid, "retryCount" int, output jsonb, "delayMs" float8)
      WHERE name = $1 AND j.id = ANY ($3::uuid[]) AND j.id = r.id AND ${MAY_RECORD}`,

    /** Makes dead letters of claimed jobs. In the keyed queue, a failed job would hold its key. */
    deadLetter: `
      UPDATE ${job} j SET name = $5, policy = 'standard', state = 'failed', output = r.output,
        heartbeat_on = NULL, completed_on = now() + r.n * interval '1 microsecond', deletion_seconds = 0
      FROM ROWS FROM (jsonb_to_recordset($2::jsonb) AS (id uuid, "retryCount" int, output jsonb))
        WITH ORDINALITY r (id, "retryCount", output, n)
      WHERE name = $1 AND j.id = ANY ($3::uuid[]) AND j.id = r.id AND ${MAY_RECORD}`,

    trimDeadLetters: `
      DELETE FROM ${job} WHERE name = $1 AND state = 'failed' AND id = ANY (ARRAY(
        SELECT id FROM ${job} WHERE name = $1 AND state = 'failed' AND completed_on IS NOT NULL
        ORDER BY completed_on DESC OFFSET $2
      ))`,

    countDeadLetters: `SELECT count(*)::int AS count FROM ${job} WHERE name = $1 AND state = 'failed'`,

    listDeadLetters: `
      SELECT id FROM ${job} WHERE name = $1 AND state = 'failed' AND completed_on IS NOT NULL
      ORDER BY completed_on DESC, id LIMIT $2 OFFSET $3`,

    /** Asking for the order of the primary key has that used, whatever the statistics say. */
    readDeadLetters: `
      SELECT id, data, output, extract(epoch FROM completed_on)::float8 * 1000 AS time
      FROM unnest($2::uuid[]) WITH ORDINALITY w (wanted, n), LATERAL (
        SELECT * FROM ${job} WHERE name = $1 AND id BETWEEN wanted AND wanted ORDER BY id LIMIT 1
      ) j WHERE state = 'failed' ORDER BY n`,

    /** It keeps `retry_count`, which tells one claim of a job from another. */
    replay: `
      UPDATE ${job} SET state = 'created', output = NULL, completed_on = NULL, start_after = now(),
        name = CASE WHEN singleton_key IS NULL THEN name ELSE name || '${KEYED}' END,
        policy = ${policyOf('singleton_key')},
        created_on = now() + array_position($2::uuid[], id) * interval '1 microsecond'
      WHERE name = $1 AND id = ANY ($2::uuid[]) AND state = 'failed' RETURNING id`,

    /**
     * Takes back the jobs of silent processes. `touch` and `supervise` work in steps of ten seconds
     * and more, and `touch` changes the job, which fails an attempt's REPEATABLE READ transaction.
     */
    redeliver: `
      WITH lapsed AS MATERIALIZED (
        SELECT name, id FROM ${job} j
        WHERE name = ANY ($1::text[]) AND state = 'active' AND heartbeat_on < now() - $2 * ${MS}
          AND id <> ALL ($3::uuid[]) AND ${CLAIM} NOT IN (
            SELECT unnest(claims) FROM ${schema}.pulsebus_lease WHERE expires_on > now()
          )
        FOR UPDATE SKIP LOCKED
      )
      UPDATE ${job} SET state = 'retry', heartbeat_on = NULL, output = coalesce(output, '{}')
        || jsonb_build_object('redeliveries', coalesce((output ->> 'redeliveries')::int, 0) + 1)
      WHERE name = ANY ($1::text[]) AND id = ANY (ARRAY(SELECT id FROM lapsed)) RETURNING name`,

    /**
     * Ends the transactions of attempts that have lost their jobs, where they are in the way: they
     * have the job itself locked, or another transaction waits for them.
     */
    endLapsedAttempts: `
      WITH attempt AS MATERIALIZED (
        SELECT pid, substr(application_name, 10) AS claim FROM pg_stat_activity
        WHERE application_name ~ '^pulsebus [0-9a-f-]{36}:' AND usename = session_user
          AND datname = current_database() AND xact_start < now() - $2 * ${MS}
      ), lapsed AS MATERIALIZED (
        SELECT pid FROM attempt JOIN ${job} j ON j.name = ANY ($1::text[]) AND j.id::text = left(claim, 36)
          AND j.state = 'active'
        WHERE CASE WHEN claim = ${CLAIM}
          THEN claim NOT IN (
            SELECT unnest(claims) FROM ${schema}.pulsebus_lease WHERE expires_on > now() - $2 * ${MS}
          ) AND heartbeat_on < now() - 2 * $2 * ${MS}
          ELSE pid IN (
            SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock'
          ) END
      )
      SELECT pg_terminate_backend(pid) FROM lapsed`,

    /** A few index lookups for each queue, however long it is. */
    look: `
      SELECT queue, ${msUntil('least(created, retry)')} AS "firstInMs",
        ${msUntil(`least(${earliest('created', future)}, ${earliest('retry', future)})`)} AS "nextInMs",
        coalesce(created <= now(), false) OR coalesce(retry, ${earliest('active')}) IS NOT NULL AS "isBusy"
      FROM unnest($1::text[]) queue,
        LATERAL (SELECT ${earliest('created')} AS created, ${earliest('retry')} AS retry OFFSET 0) first`,

    countQueued: `
      SELECT name AS queue, count(*)::int AS count FROM ${job}
      WHERE name = ANY ($1::text[]) AND (state = 'retry' OR state = 'created' AND start_after <= now())
      GROUP BY name`,

    readWaiting: `
      SELECT id, data FROM ${job} WHERE name = $1 AND ${WAITING}
      ORDER BY priority DESC, created_on LIMIT $2`,

    /** Moves waiting jobs to their flow's other queue, with their places. */
    move: `
      UPDATE ${job} j SET name = $4, singleton_key = r.key, policy = ${policyOf('r.key')}, state = 'created'
      FROM jsonb_to_recordset($2::jsonb) r (id uuid, key text)
      WHERE name = $1 AND j.id = ANY ($3::uuid[]) AND j.id = r.id AND state < 'active'`,

    /** It does nothing for a role that does not own the table. */
    analyze: `ANALYZE (SKIP_LOCKED) ${job}_common (name, state, blocked, policy, start_after, created_on)`,

    countBacklog: `
      SELECT count(*)::int AS count FROM ${job}
      WHERE name = ANY ($1::text[]) AND state IN ('created', 'retry', 'active')`,

    discard: `DELETE FROM ${job} WHERE name = ANY ($1::text[])`,
  };
}
