-- What the processes of one schema share: flows, subscriptions, records and logs.

CREATE FUNCTION @schema@.pulsebus_directory() RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    -- These step from flow to flow through an index, and read one row of each.
    WITH RECURSIVE live (name) AS (
      SELECT '' COLLATE "C" UNION ALL
      SELECT (SELECT flow FROM @schema@.pulsebus_pulse WHERE state <> 'dead' AND flow > name ORDER BY flow LIMIT 1)
      FROM live WHERE name IS NOT NULL
    ), dead (name) AS (
      SELECT '' COLLATE "C" UNION ALL
      SELECT (SELECT flow FROM @schema@.pulsebus_pulse WHERE state = 'dead' AND flow > name ORDER BY flow LIMIT 1)
      FROM dead WHERE name IS NOT NULL
    )
    SELECT json_build_object(
      'now', @schema@.pulsebus_ms(clock_timestamp()),
      'names', (SELECT json_object_agg(stored, whole) FROM @schema@.pulsebus_name),
      'flows', ARRAY(
        SELECT name FROM live WHERE name <> '' UNION SELECT name FROM dead WHERE name <> ''
        UNION SELECT flow FROM @schema@.pulsebus_subscription
        UNION SELECT flow FROM @schema@.pulsebus_flow WHERE is_registered OR is_paused OR renamed_to IS NOT NULL
      ),
      'renames', ARRAY(SELECT ARRAY[flow, renamed_to] FROM @schema@.pulsebus_flow WHERE renamed_to IS NOT NULL),
      -- A row's `xmin` changes with each write of it, and so serves as its revision.
      'subscriptions', ARRAY(SELECT json_build_array(flow, type, key_field, xmin::text::bigint) FROM @schema@.pulsebus_subscription)
    )
  );
END $$;

CREATE FUNCTION @schema@.pulsebus_register(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO @schema@.pulsebus_name SELECT * FROM jsonb_each_text(request -> 'names') ORDER BY 1 ON CONFLICT DO NOTHING;
  INSERT INTO @schema@.pulsebus_flow (flow, is_registered, duplicate_window_ms)
  SELECT DISTINCT flow, true, (request -> 'window_ms')::float8 FROM jsonb_array_elements_text(request -> 'flows') flow ORDER BY 1
  ON CONFLICT (flow) DO UPDATE SET is_registered = true, duplicate_window_ms = excluded.duplicate_window_ms;
  INSERT INTO @schema@.pulsebus_subscription
  SELECT DISTINCT ON (type, flow) * FROM jsonb_to_recordset(request -> 'subscriptions') AS s (type text, flow text, key_field text)
  ORDER BY type, flow
  ON CONFLICT (type, flow) DO UPDATE SET key_field = excluded.key_field;
  RETURN NULL;
END $$;

CREATE FUNCTION @schema@.pulsebus_unsubscribe(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM @schema@.pulsebus_subscription WHERE flow = request ->> 'flow' AND xmin::text = request -> 'revisions' ->> type;
  RETURN NULL;
END $$;

CREATE FUNCTION @schema@.pulsebus_set_paused(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  name text := request ->> 'flow';
BEGIN
  INSERT INTO @schema@.pulsebus_flow (flow, is_paused) VALUES (name, (request -> 'is_paused')::boolean)
  ON CONFLICT (flow) DO UPDATE SET is_paused = excluded.is_paused;
  PERFORM @schema@.pulsebus_notify(ARRAY['changed ' || name, 'due ' || name]);
  RETURN NULL;
END $$;

CREATE FUNCTION @schema@.pulsebus_rename(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  source text := request ->> 'from';
  target text := request ->> 'to';
  has_more boolean;
BEGIN
  -- Each process that knows of the rename calls this every second.
  IF (SELECT renamed_to = target AND NOT is_paused FROM @schema@.pulsebus_flow WHERE flow = source)
    AND NOT EXISTS (SELECT FROM @schema@.pulsebus_subscription WHERE flow = source)
    AND NOT EXISTS (SELECT FROM @schema@.pulsebus_pulse WHERE flow = source AND state <> 'dead')
    AND NOT EXISTS (SELECT FROM @schema@.pulsebus_pulse WHERE flow = source AND state = 'dead')
  THEN
    RETURN 'false';
  END IF;
  PERFORM @schema@.pulsebus_lock(target), @schema@.pulsebus_lock(source);
  INSERT INTO @schema@.pulsebus_flow AS f (flow, is_paused)
  VALUES (target, (SELECT is_paused FROM @schema@.pulsebus_flow WHERE flow = source) IS TRUE)
  ON CONFLICT (flow) DO UPDATE SET renamed_to = NULL, is_paused = f.is_paused OR excluded.is_paused;
  INSERT INTO @schema@.pulsebus_flow (flow, renamed_to) VALUES (source, target)
  ON CONFLICT (flow) DO UPDATE SET renamed_to = target, is_paused = false;
  UPDATE @schema@.pulsebus_flow SET renamed_to = target WHERE renamed_to = source;
  WITH moved AS (DELETE FROM @schema@.pulsebus_subscription WHERE flow = source RETURNING type, key_field)
  INSERT INTO @schema@.pulsebus_subscription SELECT type, target, key_field FROM moved ON CONFLICT DO NOTHING;
  has_more := @schema@.pulsebus_move(source, target)
    OR EXISTS (SELECT FROM @schema@.pulsebus_pulse WHERE flow = source AND state = 'dead');
  PERFORM @schema@.pulsebus_notify(ARRAY['changed ' || target, 'due ' || target]);
  RETURN to_json(has_more);
END $$;

CREATE FUNCTION @schema@.pulsebus_forget(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM @schema@.pulsebus_flow WHERE flow = request ->> 'flow';
  DELETE FROM @schema@.pulsebus_subscription WHERE flow = request ->> 'flow';
  RETURN NULL;
END $$;

CREATE FUNCTION @schema@.pulsebus_is_current(r @schema@.pulsebus_record) RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT (r.expires_at <= statement_timestamp()) IS NOT TRUE
$$;

-- Gives those of the records that are there, by `ids` or else as a page.
CREATE FUNCTION @schema@.pulsebus_read_records(request jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := request ->> 'space';
  after text := coalesce(request ->> 'after', '');
  most bigint := request -> 'limit';
  ids text[];
BEGIN
  IF request ? 'ids' THEN
    ids := ARRAY(SELECT jsonb_array_elements_text(request -> 'ids'));
  ELSIF request ? 'label' THEN
    ids := ARRAY(
      SELECT id FROM @schema@.pulsebus_record r
      WHERE label IS NOT NULL AND space || ' ' || label = name || ' ' || (request ->> 'label')
        AND id > after AND @schema@.pulsebus_is_current(r) ORDER BY id LIMIT most
    );
  ELSE
    ids := ARRAY(
      SELECT id FROM @schema@.pulsebus_record r
      WHERE space = name AND id > after AND @schema@.pulsebus_is_current(r) ORDER BY id LIMIT most
    );
  END IF;
  RETURN to_json(ARRAY(
    SELECT json_build_array(id, key, body, revision, label) FROM unnest(ids) wanted, LATERAL (
      SELECT * FROM @schema@.pulsebus_record r WHERE space = name AND id = wanted AND @schema@.pulsebus_is_current(r) LIMIT 1
    ) r
  ));
END $$;

CREATE FUNCTION @schema@.pulsebus_count_records(request jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF request ? 'label' THEN
    RETURN (
      SELECT to_json(count(*)) FROM @schema@.pulsebus_record r
      WHERE label IS NOT NULL AND space || ' ' || label = (request ->> 'space') || ' ' || (request ->> 'label')
        AND @schema@.pulsebus_is_current(r)
    );
  END IF;
  RETURN (SELECT to_json(count(*)) FROM @schema@.pulsebus_record r WHERE space = request ->> 'space' AND @schema@.pulsebus_is_current(r));
END $$;

-- Makes each write whose record has the revision `if_revision`, if that is given. A write with no
-- `body` deletes. Of two writes to one record, the later is kept. Gives the places of those not made.
CREATE FUNCTION @schema@.pulsebus_write_records(writes jsonb) RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
  refused bigint[];
BEGIN
  -- A record that is not there has no row to lock, so writers with a condition take turns by name.
  PERFORM @schema@.pulsebus_lock('record ' || lot) FROM (
    SELECT DISTINCT space || ' ' || left(id, 1) AS lot
    FROM jsonb_to_recordset(writes) AS w (space text, id text, if_revision bigint) WHERE if_revision IS NOT NULL ORDER BY 1
  ) lots;
  WITH judged AS MATERIALIZED (
    SELECT w.*, r.ctid AS address, (w.if_revision <> coalesce(r.revision, 0)) IS TRUE AS is_refused
    FROM (
      SELECT DISTINCT ON (space, id) *, count(*) OVER (PARTITION BY space, id) AS times FROM ROWS FROM (
        jsonb_to_recordset(writes) AS (space text, id text, key text, label text, body text, expires_in_ms float8, if_revision bigint)
      ) WITH ORDINALITY AS w (space, id, key, label, body, expires_in_ms, if_revision, n) ORDER BY space, id, n DESC
    ) w LEFT JOIN LATERAL (
      SELECT ctid, revision FROM @schema@.pulsebus_record r
      WHERE (w.if_revision IS NOT NULL OR w.body IS NULL) AND space = w.space AND id = w.id AND @schema@.pulsebus_is_current(r)
      FOR UPDATE
    ) r ON true
  ), deleted AS (
    DELETE FROM @schema@.pulsebus_record
    WHERE ctid = ANY (ARRAY(SELECT address FROM judged WHERE body IS NULL AND NOT is_refused))
  ), written AS (
    INSERT INTO @schema@.pulsebus_record AS r
    SELECT space, id, key, label, times, clock_timestamp() + expires_in_ms * interval '1 ms', body
    FROM judged WHERE body IS NOT NULL AND NOT is_refused
    ON CONFLICT (space, id) DO UPDATE SET label = excluded.label, expires_at = excluded.expires_at, body = excluded.body,
      revision = excluded.revision + CASE WHEN @schema@.pulsebus_is_current(r) THEN r.revision ELSE 0 END
  )
  SELECT ARRAY(SELECT n FROM judged WHERE is_refused) INTO refused;
  RETURN refused;
END $$;

CREATE FUNCTION @schema@.pulsebus_read_log(request jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := request ->> 'log';
  after bigint := coalesce(
    (request -> 'after')::bigint,
    (SELECT place - 1 FROM @schema@.pulsebus_log WHERE log = name ORDER BY place DESC LIMIT 1)
  );
BEGIN
  RETURN to_json(ARRAY(
    SELECT json_build_array(place, body) FROM (
      SELECT place, body, sum(octet_length(body)) OVER (ORDER BY place) - octet_length(body) AS bytes_before
      FROM @schema@.pulsebus_log WHERE log = name AND place > after ORDER BY place LIMIT (request -> 'limit')::bigint
    ) entries WHERE bytes_before <= (request -> 'bytes')::bigint
  ));
END $$;

-- Deletes some of the rows that have had their time. Gives whether there are more.
CREATE FUNCTION @schema@.pulsebus_clean_up() RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  most CONSTANT int := 10000;
  sent int;
  records int;
BEGIN
  DELETE FROM @schema@.pulsebus_sent WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM @schema@.pulsebus_sent WHERE expires_on < now() LIMIT most FOR UPDATE SKIP LOCKED
  ));
  GET DIAGNOSTICS sent = ROW_COUNT;
  DELETE FROM @schema@.pulsebus_record WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM @schema@.pulsebus_record WHERE expires_at < now() LIMIT most FOR UPDATE SKIP LOCKED
  ));
  GET DIAGNOSTICS records = ROW_COUNT;
  DELETE FROM @schema@.pulsebus_lease WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM @schema@.pulsebus_lease WHERE expires_on < now() - interval '1 day' FOR UPDATE SKIP LOCKED
  ));
  -- A marker that stays is a dead sender's. Its day counts from when its commit is first seen here.
  DELETE FROM @schema@.pulsebus_marker WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM @schema@.pulsebus_marker WHERE expires_on < now() LIMIT most FOR UPDATE SKIP LOCKED
  ));
  UPDATE @schema@.pulsebus_marker SET expires_on = now() + interval '1 day' WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM @schema@.pulsebus_marker WHERE expires_on IS NULL LIMIT most FOR UPDATE SKIP LOCKED
  ));
  RETURN to_json(most IN (sent, records));
END $$;
