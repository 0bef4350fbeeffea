// What the transport adds to pg-boss's tables. docs/postgres-format.md describes it. A change needs
// a new version, with an upgrade from each earlier one.
import { KEYED, NO_KEY } from './names';

export const FORMAT_VERSION = 1;

export const channelOf = (schema: string): string => `pulsebus_${schema}`;

/** Set until the end of the caller's transaction, so the next statement sees it only inside one. */
export const PROBE_SETTING = 'pulsebus.in_transaction';

const KEYED_WAITING = `name = queue AND policy = 'key_strict_fifo' AND state < 'active' AND NOT blocked`;

export function formatSql(schema: string): string {
  const s = `"${schema}"`;
  const firstKey = (condition: string): string =>
    `(SELECT singleton_key FROM ${s}.job WHERE ${KEYED_WAITING} AND ${condition} ORDER BY singleton_key LIMIT 1)`;
  const keyAfter = (key: string): string =>
    `coalesce(${firstKey(`singleton_key > ${key}`)}, ${firstKey('true')})`;
  return `
CREATE TABLE ${s}.pulsebus_format (
  version int PRIMARY KEY,
  installation uuid NOT NULL DEFAULT gen_random_uuid()
);

CREATE TABLE ${s}.pulsebus_sent (
  id uuid PRIMARY KEY,
  expires_on timestamptz NOT NULL
);
CREATE INDEX pulsebus_sent_expiry ON ${s}.pulsebus_sent (expires_on);

CREATE TABLE ${s}.pulsebus_subscription (
  type text,
  flow text,
  key_field text,
  PRIMARY KEY (type, flow)
);

CREATE TABLE ${s}.pulsebus_marker (
  xid xid8,
  id uuid,
  expires_on timestamptz,
  PRIMARY KEY (xid, id)
);

CREATE TABLE ${s}.pulsebus_lease (
  holder uuid PRIMARY KEY,
  claims text[] NOT NULL,
  expires_on timestamptz NOT NULL
);

CREATE FUNCTION ${s}.pulsebus_send(pulses jsonb, window_ms float8) RETURNS json
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
  -- pg-boss would order by the start of the transaction, and not by the moment of the send.
  sent_on timestamptz := clock_timestamp();
  counts json;
BEGIN
  WITH target AS (
    SELECT p.n, p.pulse, p.priority, t.flow, t.key, p.delay_ms > 0 AS is_delayed,
      sent_on + p.delay_ms * interval '1 ms' AS due_on,
      encode(substr(sha256(convert_to(t.flow || ' ' || p.id, 'UTF8')), 1, 16), 'hex')::uuid AS id
    FROM ROWS FROM (jsonb_to_recordset(pulses) AS (
      id text, pulse text, priority int, delay_ms float8, flows jsonb, type text, keys jsonb
    )) WITH ORDINALITY AS p (id, pulse, priority, delay_ms, flows, type, keys, n),
    LATERAL (
      SELECT * FROM jsonb_each_text(p.flows)
      UNION ALL
      SELECT flow, CASE WHEN key_field IS NOT NULL THEN coalesce(p.keys ->> key_field, '${NO_KEY}') END
      FROM ${s}.pulsebus_subscription sub
      WHERE sub.type = p.type AND p.flows -> flow IS NULL
    ) AS t (flow, key)
  ), fresh AS (
    -- In the order of the ids, so that two senders of the same pulses cannot deadlock.
    INSERT INTO ${s}.pulsebus_sent AS sent
    SELECT DISTINCT id, sent_on + window_ms * interval '1 ms' FROM target ORDER BY id
    ON CONFLICT (id) DO UPDATE SET expires_on = excluded.expires_on WHERE sent.expires_on <= sent_on
    RETURNING id
  ), stored AS (
    INSERT INTO ${s}.job (
      name, policy, singleton_key, data, priority, start_after, created_on, keep_until, retry_limit
    )
    SELECT DISTINCT ON (id)
      CASE WHEN key IS NULL THEN flow ELSE flow || '${KEYED}' END,
      CASE WHEN key IS NULL THEN 'standard' ELSE 'key_strict_fifo' END,
      key, jsonb_build_object('pulse', pulse), priority, due_on,
      due_on + n * interval '1 microsecond', due_on + interval '1000 years', 2147483647
    FROM target WHERE id IN (SELECT id FROM fresh) ORDER BY id, n
  )
  SELECT json_build_object(
    'flows', (SELECT json_object_agg(n, count) FROM (SELECT n, count(*) FROM target GROUP BY n) c),
    'notified', (
      SELECT count(pg_notify('${channelOf(schema)}', CASE WHEN is_delayed THEN 'later ' ELSE 'due ' END || flow))
      FROM (SELECT DISTINCT flow, is_delayed FROM target) f
    )
  ) -> 'flows' INTO counts;
  RETURN counts;
END $$;

CREATE FUNCTION ${s}.pulsebus_send_in_transaction(request jsonb) RETURNS json
LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('${PROBE_SETTING}', true) IS DISTINCT FROM 'on' THEN
    RETURN json_build_object('refused', 'transaction');
  END IF;
  IF NOT EXISTS (
    SELECT FROM ${s}.pulsebus_format
    WHERE installation || current_database() = request ->> 'installation'
  ) THEN
    RETURN json_build_object('refused', 'database');
  END IF;
  INSERT INTO ${s}.pulsebus_marker VALUES (pg_current_xact_id(), (request ->> 'marker')::uuid);
  PERFORM pg_notify('${channelOf(schema)}', 'commit ' || (request ->> 'sender'));
  RETURN json_build_object(
    'xid', pg_current_xact_id()::text,
    'flows', ${s}.pulsebus_send(request -> 'pulses', (request ->> 'window_ms')::float8)
  );
END $$;

-- Claims the next job of each of some keys, at a cost that does not grow with the backlog. A queue's
-- statistics are seldom up to date, so the settings keep each lookup on the index that has its order.
CREATE FUNCTION ${s}.pulsebus_claim_keyed(queue text, wanted int)
RETURNS TABLE (id uuid, data jsonb, output jsonb, priority int, retry_count int, created_on timestamptz)
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET jit = off SET enable_seqscan = off
SET enable_bitmapscan = off SET enable_sort = off SET enable_incremental_sort = off AS $$
#variable_conflict use_column
DECLARE
  depth int := 2 * wanted + 100;
  front text[] := ARRAY(
    SELECT singleton_key FROM ${s}.job
    WHERE name = queue AND state < 'active' AND NOT blocked AND start_after <= now()
    ORDER BY priority DESC, created_on LIMIT depth
  );
  -- Any key may come first, so that none is starved.
  anywhere text := gen_random_uuid();
  claimed tid[];
BEGIN
  IF cardinality(front) = 0 THEN RETURN; END IF;
  claimed := ARRAY(
    -- If a few keys fill the front of the queue, go once round the others, for as long as need be.
    WITH RECURSIVE round (key, first) AS (
      SELECT key, key FROM ${keyAfter('anywhere')} key WHERE cardinality(front) = depth
      UNION ALL
      SELECT next, first FROM round, ${keyAfter('key')} next WHERE next <> first
    ), candidate AS (
      (SELECT key FROM unnest(front) WITH ORDINALITY f (key, n) GROUP BY key ORDER BY min(n))
      UNION ALL
      SELECT key FROM round WHERE key NOT IN (SELECT unnest(front))
    )
    SELECT locked.ctid FROM candidate, LATERAL (
      SELECT ctid, id FROM ${s}.job
      WHERE ${KEYED_WAITING} AND singleton_key = key AND start_after <= now()
      ORDER BY state DESC, created_on, id LIMIT 1
    ) head, LATERAL (
      SELECT ctid FROM ${s}.job j
      -- Another process may have claimed it meanwhile. The casts keep these off the indexes.
      WHERE j.ctid = head.ctid AND name || '' = queue AND state::text IN ('created', 'retry')
      AND start_after <= now() AND head.id = coalesce((
        SELECT id FROM ${s}.job
        WHERE name = queue AND policy = 'key_strict_fifo' AND state IN ('active', 'retry', 'failed')
          AND singleton_key BETWEEN key AND key
        ORDER BY singleton_key LIMIT 1
      ), head.id)
      FOR UPDATE OF j SKIP LOCKED
    ) locked
    LIMIT wanted
  );
  RETURN QUERY UPDATE ${s}.job SET state = 'active', started_on = now(), heartbeat_on = now(),
    retry_count = retry_count + (started_on IS NOT NULL)::int
  WHERE ctid = ANY (claimed) AND name || '' = queue
  RETURNING id, data, output, priority, retry_count, created_on;
END $$;

INSERT INTO ${s}.pulsebus_format (version) VALUES (${FORMAT_VERSION});
`;
}
