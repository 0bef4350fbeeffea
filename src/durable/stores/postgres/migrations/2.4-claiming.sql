-- Taking pulses from a flow's queue.

-- Moves some rows from one flow to another, with their places. Gives whether any that can run is left.
CREATE FUNCTION @schema@.pulsebus_move(source text, target text) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  PERFORM @schema@.pulsebus_lock(source);
  UPDATE @schema@.pulsebus_pulse SET flow = target, stage = CASE stage::text WHEN 'behind' THEN 'ready' ELSE stage END
  WHERE id = ANY (ARRAY(
    SELECT id FROM @schema@.pulsebus_pulse WHERE flow = source AND state <> 'dead' LIMIT 5000 FOR UPDATE SKIP LOCKED
  ) || ARRAY(
    SELECT id FROM @schema@.pulsebus_pulse WHERE flow = source AND state = 'dead' LIMIT 5000 FOR UPDATE SKIP LOCKED
  ));
  DELETE FROM @schema@.pulsebus_freed WHERE flow = source;
  RETURN EXISTS (SELECT FROM @schema@.pulsebus_pulse WHERE flow = source AND state <> 'dead')
    OR EXISTS (SELECT FROM @schema@.pulsebus_pulse WHERE flow = source AND turn IS NOT NULL);
END $$;

-- Makes ready the rows that have fallen due, and the first row of each key that has been freed.
-- Gives whether it has left some for the next call.
CREATE FUNCTION @schema@.pulsebus_promote(name text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  most CONSTANT int := 2000;
  due tid[] := ARRAY(
    SELECT ctid FROM @schema@.pulsebus_pulse WHERE flow = name AND stage = 'later' AND due_at <= now()
    ORDER BY due_at LIMIT most FOR UPDATE SKIP LOCKED
  );
  freed tid[] := ARRAY(SELECT ctid FROM @schema@.pulsebus_freed WHERE flow = name LIMIT most);
BEGIN
  IF due <> '{}' THEN
    UPDATE @schema@.pulsebus_pulse SET stage = 'ready', state = CASE state::text WHEN 'delayed' THEN 'waiting' ELSE state END
    WHERE ctid = ANY (due);
  END IF;
  IF freed <> '{}' THEN
    WITH keys AS (DELETE FROM @schema@.pulsebus_freed WHERE ctid = ANY (freed) RETURNING key),
    firsts AS MATERIALIZED (
      SELECT k.key, (SELECT ctid FROM @schema@.pulsebus_pulse WHERE ctid = first.ctid FOR UPDATE SKIP LOCKED) AS place
      FROM (SELECT DISTINCT key FROM keys) k, LATERAL (
        SELECT ctid, stage FROM @schema@.pulsebus_pulse
        WHERE flow = name AND key = k.key AND turn IS NOT NULL ORDER BY turn, id LIMIT 1
      ) first WHERE first.stage::text = 'behind'
    ),
    -- A row that an open transaction is cancelling is not waited for. Its key is looked at again.
    kept AS (INSERT INTO @schema@.pulsebus_freed SELECT name, key FROM firsts WHERE place IS NULL)
    UPDATE @schema@.pulsebus_pulse SET stage = 'ready'
    WHERE ctid = ANY (ARRAY(SELECT place FROM firsts WHERE place IS NOT NULL));
  END IF;
  RETURN cardinality(due) = most OR cardinality(freed) = most;
END $$;

-- The oldest rows that have no key, and the place in the queue from which on one of them may come first.
CREATE FUNCTION @schema@.pulsebus_keyless(name text, bytes bigint, OUT listed json, OUT horizon timestamptz, OUT horizon_id bigint)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  most CONSTANT int := 1000;
BEGIN
  WITH oldest AS MATERIALIZED (
    SELECT *, sum(octet_length(body)) OVER (ORDER BY sent_at, id) - octet_length(body) AS bytes_before FROM (
      SELECT p.* FROM unnest('{waiting,retrying,running}'::@schema@.pulsebus_state[]) wanted, LATERAL (
        SELECT id, state, sent_at, due_at, body FROM @schema@.pulsebus_pulse
        WHERE flow = name AND state <> 'dead' AND state = wanted AND (key IS NULL) = true
        ORDER BY sent_at, id LIMIT most
      ) p ORDER BY sent_at, id LIMIT most
    ) some_rows
  )
  SELECT (SELECT json_agg(json_build_array(id, body) ORDER BY sent_at, id) FROM oldest WHERE bytes_before <= bytes),
    CASE WHEN state = 'waiting' AND (SELECT count(*) FROM oldest) < most THEN due_at ELSE sent_at END, id
  INTO listed, horizon, horizon_id FROM oldest ORDER BY 2, 3 LIMIT 1;
END $$;

-- Walks the ready rows in order. One that is not the first of its key is put behind it, where no
-- claim meets it again until that key is freed.
CREATE FUNCTION @schema@.pulsebus_claim(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  name text := request ->> 'flow';
  wanted int := request -> 'count';
  room bigint := request -> 'bytes';
  skipped jsonb := request -> 'skip';
  needs_keys boolean := request -> 'needs_keys';
  keyless json;
  horizon timestamptz;
  horizon_id bigint;
  keyed_since timestamptz;
  has_more boolean;
  former text;
  candidate record;
  taken tid[] := '{}';
  behind tid[] := '{}';
  -- How many rows in a row have not been the first of their keys.
  passed int := 0;
  claims json;
BEGIN
  PERFORM @schema@.pulsebus_lock(name);
  IF (SELECT is_paused OR renamed_to IS NOT NULL FROM @schema@.pulsebus_flow WHERE flow = name) THEN
    RETURN '{}';
  END IF;
  -- A sender's transaction may have committed rows for a former name since the rename.
  FOR former IN SELECT flow FROM @schema@.pulsebus_flow WHERE renamed_to = name LOOP
    IF @schema@.pulsebus_move(former, name) THEN RETURN '{"has_more":true}'; END IF;
  END LOOP;
  has_more := @schema@.pulsebus_promote(name);
  IF needs_keys THEN
    SELECT * INTO keyless, horizon, horizon_id FROM @schema@.pulsebus_keyless(name, room);
  ELSE
    -- After `key` is removed, new rows do not overtake the backlog, unless that waits for a retry.
    SELECT due_at INTO keyed_since FROM (
      SELECT key, due_at FROM @schema@.pulsebus_pulse WHERE flow = name AND stage = 'behind' ORDER BY due_at LIMIT 1
    ) oldest WHERE (
      SELECT stage::text = 'ready' OR state::text = 'running' FROM @schema@.pulsebus_pulse
      WHERE flow = name AND key = oldest.key AND turn IS NOT NULL ORDER BY turn, id LIMIT 1
    );
  END IF;

  FOR candidate IN
    SELECT locked.ctid, locked.size, front.key IS NULL AS is_keyless, front.key IS NULL OR front.id = (
      SELECT id FROM @schema@.pulsebus_pulse
      WHERE flow = name AND key = front.key AND turn IS NOT NULL ORDER BY turn, id LIMIT 1
    ) AS is_first
    FROM (
      SELECT ctid, id, key, type, version, due_at FROM @schema@.pulsebus_pulse
      WHERE flow = name AND stage = 'ready' ORDER BY priority DESC, due_at, id LIMIT wanted + 20000
    ) front, LATERAL (
      SELECT ctid, octet_length(body) + coalesce(octet_length(reason), 0) + coalesce(octet_length(stack), 0) AS size
      FROM @schema@.pulsebus_pulse
      WHERE ctid = front.ctid AND stage::text = 'ready'
        AND (front.version >= (skipped -> front.type)::int) IS NOT TRUE
        AND (front.key IS NULL AND front.due_at > keyed_since) IS NOT TRUE
        AND (NOT needs_keys OR front.key IS NOT NULL AND (horizon IS NULL OR (front.due_at, front.id) < (horizon, horizon_id)))
      FOR UPDATE SKIP LOCKED
    ) locked
  LOOP
    IF candidate.is_keyless AND behind <> '{}' THEN
      has_more := true;
      EXIT;
    ELSIF candidate.is_first THEN
      taken := taken || candidate.ctid;
      room := room - candidate.size;
      passed := 0;
    ELSE
      behind := behind || candidate.ctid;
      passed := passed + 1;
    END IF;
    -- Putting a row behind costs two more writes of it. So a claim that has plenty leaves the rest of
    -- a backlog as it is: a keyed consumer claims again when any of these ends, and at its next poll.
    IF needs_keys AND passed >= 20 AND cardinality(taken) >= 50 THEN
      behind := behind[:cardinality(behind) - passed];
      EXIT;
    END IF;
    IF cardinality(taken) >= wanted OR room < 0 OR cardinality(behind) >= 1000 THEN
      has_more := true;
      EXIT;
    END IF;
  END LOOP;

  IF behind <> '{}' THEN UPDATE @schema@.pulsebus_pulse SET stage = 'behind' WHERE ctid = ANY (behind); END IF;
  IF taken <> '{}' THEN
    WITH claimed AS (
      UPDATE @schema@.pulsebus_pulse SET state = 'running', stage = NULL, holds_key = true,
        claim = id || ':' || (request ->> 'token'),
        leased_until = clock_timestamp() + (request -> 'lease_ms')::float8 * interval '1 ms'
      WHERE ctid = ANY (taken)
      RETURNING ctid, id, priority, due_at, body, attempts, redeliveries, postponed, is_throttled, reason, stack, key
    )
    SELECT json_agg(json_build_array(id, body, attempts, redeliveries, postponed, is_throttled, reason, stack, ctid, key IS NOT NULL))
    INTO claims FROM (SELECT * FROM claimed ORDER BY priority DESC, due_at, id) in_order;
  END IF;
  RETURN json_build_object('claims', claims, 'has_more', has_more OR keyless IS NOT NULL, 'keyless', keyless);
END $$;

CREATE FUNCTION @schema@.pulsebus_set_keys(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  keys jsonb := request -> 'keys';
BEGIN
  PERFORM @schema@.pulsebus_lock(request ->> 'flow');
  UPDATE @schema@.pulsebus_pulse SET key = keys ->> id::text
  WHERE id = ANY (ARRAY(SELECT jsonb_object_keys(keys)::bigint)) AND flow = request ->> 'flow' AND key IS NULL;
  RETURN NULL;
END $$;

-- A few lookups for each flow, however long its queue is.
CREATE FUNCTION @schema@.pulsebus_glance(request jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(json_build_array(
      @schema@.pulsebus_ms(now()) - @schema@.pulsebus_ms(oldest),
      @schema@.pulsebus_ms((
        SELECT due_at FROM @schema@.pulsebus_pulse WHERE flow = name AND stage = 'later' AND due_at > now()
        ORDER BY due_at LIMIT 1
      )) - @schema@.pulsebus_ms(now()),
      oldest IS NOT NULL OR EXISTS (
        SELECT FROM @schema@.pulsebus_pulse
        WHERE flow = name AND state <> 'dead' AND state BETWEEN 'waiting' AND 'running'
      ),
      (SELECT is_paused FROM @schema@.pulsebus_flow WHERE flow = name) IS TRUE
    ) ORDER BY n)
    FROM jsonb_array_elements_text(request -> 'flows') WITH ORDINALITY AS f (name, n), LATERAL (
      WITH RECURSIVE level AS (
        (SELECT priority, due_at FROM @schema@.pulsebus_pulse WHERE flow = name AND stage = 'ready'
         ORDER BY priority DESC, due_at LIMIT 1)
        UNION ALL
        SELECT lower.* FROM level, LATERAL (
          SELECT priority, due_at FROM @schema@.pulsebus_pulse
          WHERE flow = name AND stage = 'ready' AND priority < level.priority ORDER BY priority DESC, due_at LIMIT 1
        ) lower
      )
      SELECT least(
        (SELECT min(due_at) FROM (SELECT due_at FROM level LIMIT 100) levels),
        (SELECT due_at FROM @schema@.pulsebus_pulse WHERE flow = name AND stage = 'behind' ORDER BY due_at LIMIT 1),
        (SELECT due_at FROM @schema@.pulsebus_pulse WHERE flow = name AND stage = 'later' AND due_at <= now()
         ORDER BY due_at LIMIT 1)
      ) AS oldest OFFSET 0
    ) due
  );
END $$;
