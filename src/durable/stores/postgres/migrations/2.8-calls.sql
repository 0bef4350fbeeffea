-- What the library calls.

-- Writes units, each whole or not at all, with a few statements for all of them together.
-- Gives the places of those that were not written.
CREATE FUNCTION @schema@.pulsebus_commit(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  units jsonb := request -> 'units';
  refused bigint[];
  unit record;
  parts jsonb;
BEGIN
  refused := ARRAY(
    SELECT n FROM (
      SELECT n, s.* FROM jsonb_array_elements(units) WITH ORDINALITY AS u (whole, n),
        jsonb_to_recordset(whole -> 'settlements') AS s (id bigint, claim text) ORDER BY s.id
    ) s WHERE (
      SELECT claim = s.claim AND state::text = 'running' AND NOT is_cancelled FROM @schema@.pulsebus_pulse WHERE id = s.id FOR UPDATE
    ) IS NOT TRUE
  );
  FOR unit IN
    SELECT whole -> 'appends' AS appends, n FROM jsonb_array_elements(units) WITH ORDINALITY AS u (whole, n)
    WHERE whole ? 'appends' AND n <> ALL (refused)
  LOOP
    BEGIN
      INSERT INTO @schema@.pulsebus_log SELECT * FROM jsonb_to_recordset(unit.appends) AS e (log text, place bigint, body text);
    EXCEPTION WHEN unique_violation THEN
      refused := refused || unit.n;
    END;
  END LOOP;

  SELECT jsonb_object_agg(part, items) INTO parts FROM (
    SELECT part, jsonb_agg(item ORDER BY n, i) AS items
    FROM jsonb_array_elements(units) WITH ORDINALITY AS u (whole, n), jsonb_each(whole) AS p (part, list),
      jsonb_array_elements(list) WITH ORDINALITY AS l (item, i)
    WHERE n <> ALL (refused) AND part <> 'appends' GROUP BY part
  ) joined;
  IF parts ? 'settlements' THEN PERFORM @schema@.pulsebus_settle(parts -> 'settlements', (request -> 'max_dead')::bigint); END IF;
  IF parts ? 'changes' THEN PERFORM @schema@.pulsebus_change(parts -> 'changes'); END IF;
  IF parts ? 'pulses' THEN PERFORM @schema@.pulsebus_add(parts -> 'pulses', (request -> 'window_ms')::float8, true); END IF;
  IF parts ? 'records' THEN PERFORM @schema@.pulsebus_write_records(parts -> 'records'); END IF;
  RETURN to_json(refused);
END $$;

-- Writes in the caller's transaction. `pulsebus.in_transaction` is set until the end of a transaction,
-- so a statement sees what an earlier one has set only if both are inside one. A role that may execute
-- the functions can send. To cancel pulses or write records, it needs rights on the tables.
CREATE FUNCTION @schema@.pulsebus_write(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  effects jsonb;
  changed int[];
  results json[] := '{}';
BEGIN
  IF request ? 'is_in_transaction' THEN
    PERFORM set_config('pulsebus.in_transaction', 'on', true);
  ELSIF current_setting('pulsebus.in_transaction', true) IS DISTINCT FROM 'on' THEN
    RETURN '{"refused":"transaction"}';
  END IF;
  IF @schema@.pulsebus_installation() IS DISTINCT FROM request ->> 'installation' THEN
    RETURN '{"refused":"database"}';
  END IF;
  FOR effects IN SELECT jsonb_array_elements(request -> 'writes') LOOP
    changed := NULL;
    IF effects ? 'changes' THEN changed := @schema@.pulsebus_change(effects -> 'changes'); END IF;
    results := results || json_build_object('changed', changed, 'sent', @schema@.pulsebus_send_marked(effects));
    IF effects ? 'records' THEN PERFORM @schema@.pulsebus_write_records(effects -> 'records'); END IF;
  END LOOP;
  RETURN json_build_object('results', results);
END $$;

-- Tells which of a sender's transactions have ended, with the markers that each has committed. It also
-- deletes the markers that an earlier call has read, and notifies for transactions that did not.
CREATE FUNCTION @schema@.pulsebus_watch(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  -- Nothing here must outlast a crash, so the commit need not wait for the disk.
  PERFORM set_config('synchronous_commit', 'off', true);
  PERFORM @schema@.pulsebus_notify(ARRAY(SELECT jsonb_array_elements_text(request -> 'notices')));
  IF request -> 'spent' <> '[]' THEN
    DELETE FROM @schema@.pulsebus_marker WHERE ctid = ANY (ARRAY(
      SELECT (SELECT ctid FROM @schema@.pulsebus_marker WHERE xid = (spent ->> 0)::xid8 AND id = (spent ->> 1)::uuid)
      FROM jsonb_array_elements(request -> 'spent') spent
    ));
  END IF;
  -- After a crash, an id that was never logged counts as running until later ones have passed it.
  IF (request -> 'advances')::boolean THEN PERFORM pg_current_xact_id(); END IF;
  RETURN to_json(ARRAY(
    SELECT json_build_array(x, ARRAY(SELECT id FROM @schema@.pulsebus_marker WHERE xid = x::xid8))
    FROM jsonb_array_elements_text(request -> 'xids') x WHERE pg_visible_in_snapshot(x::xid8, pg_current_snapshot())
  ));
END $$;

CREATE FUNCTION @schema@.pulsebus_dispatch(name text, request jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  CASE name
    WHEN 'claim' THEN RETURN @schema@.pulsebus_claim(request);
    WHEN 'settle' THEN RETURN @schema@.pulsebus_settle(request -> 'settlements', (request -> 'max_dead')::bigint);
    WHEN 'settle_unlocked' THEN
      RETURN @schema@.pulsebus_settle_unlocked(request -> 'settlements', (request -> 'max_dead')::bigint);
    WHEN 'add' THEN RETURN (@schema@.pulsebus_add(request -> 'pulses', (request -> 'window_ms')::float8, true)).added;
    WHEN 'commit' THEN RETURN @schema@.pulsebus_commit(request);
    WHEN 'watch' THEN RETURN @schema@.pulsebus_watch(request);
    WHEN 'read_records' THEN RETURN @schema@.pulsebus_read_records(request);
    WHEN 'write_records' THEN RETURN to_json(@schema@.pulsebus_write_records(request -> 'records'));
    WHEN 'count_records' THEN RETURN @schema@.pulsebus_count_records(request);
    WHEN 'read_log' THEN RETURN @schema@.pulsebus_read_log(request);
    WHEN 'glance' THEN RETURN @schema@.pulsebus_glance(request);
    WHEN 'renew' THEN RETURN @schema@.pulsebus_renew(request);
    WHEN 'recover' THEN RETURN @schema@.pulsebus_recover(request);
    WHEN 'set_keys' THEN RETURN @schema@.pulsebus_set_keys(request);
    WHEN 'counts' THEN RETURN @schema@.pulsebus_counts(request);
    WHEN 'find' THEN RETURN @schema@.pulsebus_find(request);
    WHEN 'count' THEN RETURN @schema@.pulsebus_count(request);
    WHEN 'directory' THEN RETURN @schema@.pulsebus_directory();
    WHEN 'register' THEN RETURN @schema@.pulsebus_register(request);
    WHEN 'unsubscribe' THEN RETURN @schema@.pulsebus_unsubscribe(request);
    WHEN 'set_paused' THEN RETURN @schema@.pulsebus_set_paused(request);
    WHEN 'rename' THEN RETURN @schema@.pulsebus_rename(request);
    WHEN 'forget' THEN RETURN @schema@.pulsebus_forget(request);
    WHEN 'clean_up' THEN RETURN @schema@.pulsebus_clean_up();
    WHEN 'interrupt' THEN
      PERFORM @schema@.pulsebus_interrupt(ARRAY[request ->> 'claim'], (request -> 'ends')::boolean);
      RETURN NULL;
  END CASE;
END $$;

-- One request in one round trip, in READ COMMITTED whatever the default. It commits before the answer
-- is sent, so a process that freezes while it reads the answer holds no lock.
CREATE PROCEDURE @schema@.pulsebus_call(name text, request jsonb, timeout_ms text, INOUT answer text)
LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  END IF;
  -- The library cancels a call that it gives up, but a broken network may lose the cancellation.
  PERFORM set_config('lock_timeout', timeout_ms, true);
  answer := @schema@.pulsebus_dispatch(name, request);
  COMMIT;
END $$;

-- All other functions run inside these. Each statement is planned once for a connection, perhaps while
-- the tables are empty, so the settings leave the planner only the index that gives the statement's order.
DO $$
DECLARE
  entry text;
BEGIN
  FOREACH entry IN ARRAY ARRAY['pulsebus_dispatch', 'pulsebus_write', 'pulsebus_finish', 'publish(text, jsonb, text, int)'] LOOP
    EXECUTE 'ALTER FUNCTION @schema@.' || entry || '
      SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off
      SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET enable_incremental_sort = off
      SET max_parallel_workers_per_gather = 0 SET extra_float_digits = 1';
  END LOOP;
END $$;
ALTER FUNCTION @schema@.pulsebus_send_marked SET search_path = pg_catalog, pg_temp;
ALTER FUNCTION @schema@.pulsebus_installation SET search_path = pg_catalog, pg_temp;

-- These run with their owner's rights.
REVOKE EXECUTE ON FUNCTION @schema@.pulsebus_send_marked, @schema@.pulsebus_installation, @schema@.publish(text, jsonb, text, int)
  FROM PUBLIC;

UPDATE @schema@.pulsebus_format SET version = 2;
