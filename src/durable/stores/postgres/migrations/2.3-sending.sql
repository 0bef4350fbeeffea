-- Storing pulses. A sender only inserts, so its open transaction holds up no consumer.

-- Stores each pulse for its flows and subscribers, but for those that have had it within `window_ms`.
-- Gives [place, flows, duplicates] for each pulse that has a flow, and what to tell the consumers.
CREATE FUNCTION @schema@.pulsebus_add(pulses jsonb, window_ms float8, notifies boolean, OUT added json, OUT notices text[])
LANGUAGE plpgsql AS $$
DECLARE
  -- The order is that of the sends, and not of the starts of their transactions.
  moment timestamptz := clock_timestamp();
  renames jsonb := (
    SELECT jsonb_object_agg(flow, renamed_to) FROM @schema@.pulsebus_flow WHERE renamed_to IS NOT NULL
  );
BEGIN
  WITH target AS MATERIALIZED (
    SELECT p.n, p.delay_ms, p.duplicate_id, t.flow, t.key,
      @schema@.pulsebus_digest(t.flow || ' ' || p.duplicate_id)::uuid AS digest
    FROM ROWS FROM (
      jsonb_to_recordset(pulses) AS (duplicate_id text, delay_ms float8, flows jsonb, types text[], keys jsonb)
    ) WITH ORDINALITY AS p (duplicate_id, delay_ms, flows, types, keys, n),
    LATERAL (
      SELECT DISTINCT ON (1) coalesce(renames ->> flow, flow) COLLATE "C" AS flow, key
      FROM (
        SELECT key AS flow, value AS key, 0 AS rank FROM jsonb_each_text(p.flows)
        UNION ALL
        SELECT flow, CASE WHEN key_field IS NOT NULL THEN coalesce(p.keys ->> key_field, '-') END, 1
        FROM @schema@.pulsebus_subscription WHERE p.types IS NOT NULL AND type = ANY (p.types)
      ) named
      ORDER BY 1, rank, renames ? flow
    ) t
  ), unseen AS MATERIALIZED (
    SELECT DISTINCT ON (digest) * FROM target t
    WHERE digest IS NOT NULL AND (renames IS NULL OR NOT EXISTS (
      SELECT FROM jsonb_each_text(renames) former
      WHERE former.value = t.flow AND moment < (
        SELECT expires_on FROM @schema@.pulsebus_sent
        WHERE id = @schema@.pulsebus_digest(former.key || ' ' || t.duplicate_id)::uuid
      )
    ))
    -- In this order, two senders of the same pulses cannot deadlock.
    ORDER BY digest, n
  ), recorded AS (
    INSERT INTO @schema@.pulsebus_sent AS sent
    SELECT digest, moment + interval '1 ms' * coalesce(
      window_ms, (SELECT duplicate_window_ms FROM @schema@.pulsebus_flow WHERE flow = unseen.flow), 86400000
    ) FROM unseen
    ON CONFLICT (id) DO UPDATE SET expires_on = excluded.expires_on WHERE sent.expires_on <= moment
    RETURNING id
  ), fresh AS MATERIALIZED (
    SELECT * FROM unseen WHERE (digest IN (SELECT id FROM recorded)) IS TRUE
    UNION ALL
    SELECT * FROM target WHERE digest IS NULL
    ORDER BY n
  ), stored AS (
    INSERT INTO @schema@.pulsebus_pulse (
      flow, key, sent_at, due_at, state, stage,
      priority, type, version, pulse_id, correlation_id, tag, owner, receipt, body
    )
    SELECT f.flow, f.key, moment, moment + f.delay_ms * interval '1 ms',
      (CASE WHEN f.delay_ms > 0 THEN 'delayed'::@schema@.pulsebus_state ELSE 'waiting' END),
      (CASE WHEN f.delay_ms > 0 THEN 'later'::@schema@.pulsebus_stage ELSE 'ready' END), p.*
    FROM fresh f, jsonb_to_record(pulses -> (f.n::int - 1)) AS p (
      priority float8, type text, version int, pulse_id text, correlation_id text, tag text,
      owner text, receipt jsonb, body text
    )
  )
  SELECT (
    SELECT json_agg(ARRAY[n, flows, flows - new]) FROM (
      SELECT n, count(*) FILTER (WHERE NOT is_new) AS flows, count(*) FILTER (WHERE is_new) AS new
      FROM (SELECT n, false AS is_new FROM target UNION ALL SELECT n, true FROM fresh) counted GROUP BY n
    ) counts
  ), ARRAY(SELECT DISTINCT CASE WHEN delay_ms > 0 THEN 'changed ' ELSE 'due ' END || flow FROM fresh)
  INTO added, notices;
  IF notifies THEN PERFORM @schema@.pulsebus_notify(notices); END IF;
END $$;

-- Tells the flows that have asked for a receipt how these rows have ended.
CREATE FUNCTION @schema@.pulsebus_report(ended @schema@.pulsebus_pulse[], ending text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  moment timestamptz := clock_timestamp();
  notices text[];
BEGIN
  WITH stored AS (
    INSERT INTO @schema@.pulsebus_pulse (flow, key, sent_at, due_at, state, stage, type, pulse_id, correlation_id, body)
    SELECT @schema@.pulsebus_current_name(e.receipt ->> 'flow'), e.receipt ->> 'key', moment, moment,
      'waiting', 'ready', '.0040receipt', e.pulse_id, e.correlation_id,
      '{"owner":' || @schema@.pulsebus_json(e.owner) || ',"end":"' || ending || '","flow":'
        || @schema@.pulsebus_json(coalesce(
          (SELECT replace(whole, '.', chr(1)) FROM @schema@.pulsebus_name WHERE stored = e.flow),
          CASE WHEN e.flow LIKE '%..%' THEN e.flow ELSE replace(e.flow, '.', chr(1)) END
        ))
        || ',"text":' || @schema@.pulsebus_json(e.body)
        || coalesce(',"reason":' || @schema@.pulsebus_json(e.reason), '') || '}'
    FROM unnest(ended) e WHERE ending <> 'handled' OR (e.receipt -> 'of_success')::boolean
    RETURNING flow
  )
  SELECT array_agg(DISTINCT 'due ' || flow) INTO notices FROM stored;
  PERFORM @schema@.pulsebus_notify(notices);
END $$;

-- The part of a send in a transaction that needs no rights on the tables. It writes a marker, by which
-- the sender learns whether the transaction has committed.
CREATE FUNCTION @schema@.pulsebus_send_marked(request jsonb) RETURNS json
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  notifies boolean := request ? 'sender';
  sent record;
BEGIN
  INSERT INTO @schema@.pulsebus_marker VALUES (pg_current_xact_id(), (request ->> 'marker')::uuid);
  IF notifies THEN PERFORM pg_notify(@channel@, 'commit ' || (request ->> 'sender')); END IF;
  sent := @schema@.pulsebus_add(request -> 'pulses', (request ->> 'window_ms')::float8, notifies);
  RETURN json_build_object('xid', pg_current_xact_id()::text, 'added', sent.added, 'notices', sent.notices);
END $$;

CREATE FUNCTION @schema@.pulsebus_installation() RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
BEGIN
  RETURN (SELECT installation || current_database() FROM @schema@.pulsebus_format ORDER BY version DESC LIMIT 1);
END $$;

-- Publishes a pulse from SQL, in the caller's transaction. Gives the number of flows that subscribe.
CREATE FUNCTION @schema@.publish(type text, fields jsonb, id text DEFAULT NULL, version int DEFAULT NULL)
RETURNS int LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  pulse_id text := coalesce(id, gen_random_uuid()::text);
  stored_type text := @schema@.pulsebus_stored_name(type);
  stored_id text := @schema@.pulsebus_stored_name(pulse_id);
  problem text := CASE
    WHEN coalesce(type, '') = '' THEN '"type" must be the name of a pulse type'
    WHEN jsonb_typeof(fields) IS DISTINCT FROM 'object' THEN '"fields" must be a JSON object'
    WHEN length(pulse_id) NOT BETWEEN 1 AND 256 THEN '"id" must have 1 to 256 characters'
    WHEN version < 1 THEN '"version" must be a whole number from 1'
    WHEN octet_length(fields::text) > 16777216 THEN '"fields" must take at most 16 MiB'
  END;
  sent record;
BEGIN
  IF problem IS NOT NULL THEN
    RAISE invalid_parameter_value USING MESSAGE = 'pulsebus publish: ' || problem || '.';
  END IF;
  sent := @schema@.pulsebus_add(jsonb_build_array(jsonb_build_object(
    'body', '{"version":2,"type":' || to_json(type) || ',"id":' || to_json(pulse_id)
      || ',"time":' || floor(@schema@.pulsebus_ms(clock_timestamp()))::bigint
      || ',"correlationId":' || to_json(pulse_id) || ',"priority":0'
      || CASE WHEN id IS NULL THEN '' ELSE ',"idGiven":true' END
      || coalesce(',"pulseVersion":' || version, '') || ',"foreign":true,"fields":' || fields::text || '}',
    'type', stored_type, 'types', ARRAY[stored_type], 'version', coalesce(version, 1),
    'pulse_id', stored_id, 'correlation_id', stored_id, 'priority', 0, 'delay_ms', 0,
    'duplicate_id', @schema@.pulsebus_stored_name('[' || to_json(type) || ',' || to_json(id) || ']'),
    'keys', (
      SELECT jsonb_object_agg(name, @schema@.pulsebus_stored_key(value))
      FROM jsonb_each(fields || jsonb_build_object('pulseId', pulse_id)), @schema@.pulsebus_stored_name(key) name
      WHERE name = ANY (ARRAY(SELECT key_field FROM @schema@.pulsebus_subscription s WHERE s.type = stored_type))
    )
  )), NULL, true);
  RETURN coalesce((sent.added -> 0 ->> 1)::int, 0);
END $$;
