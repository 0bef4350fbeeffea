-- Finding, counting and changing stored pulses.

-- A delayed row is waiting as soon as it is due, though no claim may have noticed yet.
CREATE FUNCTION @schema@.pulsebus_state_of(p @schema@.pulsebus_pulse) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN p.state::text = 'delayed' AND p.due_at <= statement_timestamp() THEN 'waiting' ELSE p.state::text END
$$;

-- Dead rows are listed by when they died, and the others by when they were sent.
CREATE FUNCTION @schema@.pulsebus_listed_at(p @schema@.pulsebus_pulse) RETURNS timestamptz LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN p.state::text = 'dead' THEN p.due_at ELSE p.sent_at END
$$;

CREATE FUNCTION @schema@.pulsebus_position(at timestamptz, id bigint) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT round(@schema@.pulsebus_ms(at) * 1000)::bigint::text || '.' || id::text
$$;

CREATE FUNCTION @schema@.pulsebus_matches(p @schema@.pulsebus_pulse, f jsonb) RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT (p.flow = f ->> 'flow' AND f -> 'states' ? @schema@.pulsebus_state_of(p) AND NOT p.is_cancelled
    AND (NOT f ? 'ids' OR f -> 'ids' ? p.id::text)
    AND (NOT f ? 'types' OR f -> 'types' ? p.type)
    AND (NOT f ? 'pulse_id' OR p.pulse_id = f ->> 'pulse_id')
    AND (NOT f ? 'correlation_id' OR p.correlation_id = f ->> 'correlation_id')
    AND (NOT f ? 'tag' OR p.tag = f ->> 'tag')
    AND (NOT f ? 'key' OR p.key = f ->> 'key')
    AND (NOT f ? 'owner' OR p.owner = f ->> 'owner')
    AND (NOT f ? 'before' OR @schema@.pulsebus_ms(@schema@.pulsebus_listed_at(p)) < (f -> 'before')::float8)
    AND (NOT f ? 'holds_key' OR p.holds_key)
    AND (NOT f ? 'is_unguarded' OR p.receipt ->> 'when_dead' IS DISTINCT FROM 'guarded')
  ) IS TRUE
$$;

-- The next `size` rows that may match, in the order of listing, from the index that suits the filter.
CREATE FUNCTION @schema@.pulsebus_candidates(f jsonb, after_at timestamptz, after_id bigint, size int, newest_first boolean)
RETURNS TABLE (listed_at timestamptz, row_id bigint) LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := f ->> 'flow';
  is_dead boolean := f -> 'states' ? 'dead';
  few bigint[];
BEGIN
  IF f ? 'ids' THEN
    few := ARRAY(SELECT jsonb_array_elements_text(f -> 'ids')::bigint);
  ELSIF f ? 'pulse_id' THEN
    few := ARRAY(
      SELECT id FROM @schema@.pulsebus_pulse
      WHERE pulse_id IS NOT NULL AND hashtextextended(pulse_id, 0) = hashtextextended(f ->> 'pulse_id', 0)
    );
  ELSIF f ? 'owner' THEN
    few := ARRAY(
      SELECT id FROM @schema@.pulsebus_pulse
      WHERE owner IS NOT NULL AND hashtextextended(owner, 0) = hashtextextended(f ->> 'owner', 0)
    );
  ELSIF f ? 'tag' AND is_dead THEN
    few := ARRAY(
      SELECT id FROM @schema@.pulsebus_pulse
      WHERE tag IS NOT NULL AND hashtextextended(tag, 0) = hashtextextended(f ->> 'tag', 0)
    );
  ELSIF f ? 'key' AND (NOT is_dead OR f ? 'holds_key') THEN
    few := ARRAY(SELECT id FROM @schema@.pulsebus_pulse WHERE flow = name AND key = f ->> 'key' AND turn IS NOT NULL);
  END IF;

  IF few IS NOT NULL THEN
    RETURN QUERY SELECT at, id FROM @schema@.pulsebus_pulse p, @schema@.pulsebus_listed_at(p) at
    WHERE id = ANY (few) AND @schema@.pulsebus_matches(p, f)
      AND CASE WHEN newest_first THEN (at, id) < (after_at, after_id) ELSE (at, id) > (after_at, after_id) END
    ORDER BY CASE WHEN NOT newest_first THEN (at, id) END, at DESC, id DESC LIMIT size;
  ELSIF newest_first THEN
    RETURN QUERY SELECT due_at, id FROM @schema@.pulsebus_pulse
    WHERE flow = name AND state = 'dead' AND (due_at, id) < (after_at, after_id) ORDER BY due_at DESC, id DESC LIMIT size;
  ELSIF is_dead THEN
    RETURN QUERY SELECT due_at, id FROM @schema@.pulsebus_pulse
    WHERE flow = name AND state = 'dead' AND (due_at, id) > (after_at, after_id) ORDER BY due_at, id LIMIT size;
  ELSIF f ? 'tag' THEN
    RETURN QUERY SELECT sent_at, id FROM @schema@.pulsebus_pulse
    WHERE tag IS NOT NULL AND hashtextextended(tag, 0) = hashtextextended(f ->> 'tag', 0)
      AND (sent_at, id) > (after_at, after_id) ORDER BY sent_at, id LIMIT size;
  ELSE
    RETURN QUERY
    SELECT p.* FROM (SELECT DISTINCT jsonb_array_elements_text(f -> 'states')::@schema@.pulsebus_state AS wanted) states,
      unnest('{true,false}'::boolean[]) is_keyless, LATERAL (
        SELECT sent_at, id FROM @schema@.pulsebus_pulse
        WHERE flow = name AND state <> 'dead' AND state = wanted AND (key IS NULL) = is_keyless
          AND (sent_at, id) > (after_at, after_id) ORDER BY sent_at, id LIMIT size
      ) p
    UNION ALL
    SELECT sent_at, id FROM @schema@.pulsebus_pulse
    WHERE f -> 'states' ? 'waiting' AND NOT f -> 'states' ? 'delayed'
      AND flow = name AND stage = 'later' AND due_at <= statement_timestamp() AND state::text = 'delayed'
      AND (sent_at, id) > (after_at, after_id)
    ORDER BY 1, 2 LIMIT size;
  END IF;
END $$;

-- The rows that match, in order, and where to go on. With a `limit` in `page`, the search is bounded.
CREATE FUNCTION @schema@.pulsebus_search(f jsonb, page jsonb, OUT ids bigint[], OUT next text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  most bigint := page -> 'limit';
  newest_first boolean := page ? 'newest_first';
  after_at timestamptz := coalesce(
    'epoch'::timestamptz + split_part(page ->> 'after', '.', 1)::bigint * interval '1 microsecond',
    CASE WHEN newest_first THEN 'infinity'::timestamptz ELSE '-infinity' END
  );
  after_id bigint := coalesce(split_part(page ->> 'after', '.', 2)::bigint, 0);
  size int := least(most + 1, 5000);
  looked int := 0;
  seen int;
  candidate record;
BEGIN
  ids := '{}';
  LOOP
    seen := 0;
    FOR candidate IN
      SELECT c.*, (SELECT @schema@.pulsebus_matches(p, f) FROM @schema@.pulsebus_pulse p WHERE id = c.row_id) AS matches
      FROM @schema@.pulsebus_candidates(f, after_at, after_id, size, newest_first) c
    LOOP
      IF candidate.matches THEN
        IF cardinality(ids) = most THEN
          next := @schema@.pulsebus_position(after_at, after_id);
          RETURN;
        END IF;
        ids := ids || candidate.row_id;
      END IF;
      seen := seen + 1;
      after_at := candidate.listed_at;
      after_id := candidate.row_id;
    END LOOP;
    EXIT WHEN seen < size;
    looked := looked + seen;
    IF looked >= 20000 AND most IS NOT NULL THEN
      next := @schema@.pulsebus_position(after_at, after_id);
      RETURN;
    END IF;
    size := least(4 * size, 5000);
  END LOOP;
END $$;

CREATE FUNCTION @schema@.pulsebus_find(request jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
  page record := @schema@.pulsebus_search(request -> 'filter', request -> 'page');
  room bigint := request -> 'page' -> 'bytes';
  listed json[] := '{}';
  wanted bigint;
  p @schema@.pulsebus_pulse;
  place text;
BEGIN
  FOREACH wanted IN ARRAY page.ids LOOP
    IF room < 0 AND place IS NOT NULL THEN RETURN json_build_object('rows', listed, 'next', place); END IF;
    SELECT * INTO p FROM @schema@.pulsebus_pulse WHERE id = wanted;
    place := @schema@.pulsebus_position(@schema@.pulsebus_listed_at(p), p.id);
    room := room - octet_length(p.body) - coalesce(octet_length(p.reason), 0) - coalesce(octet_length(p.stack), 0);
    listed := listed || json_build_array(
      p.id, p.body, p.attempts, p.redeliveries, p.postponed, p.is_throttled, p.reason, p.stack,
      @schema@.pulsebus_state_of(p), p.tag, @schema@.pulsebus_ms(p.sent_at), @schema@.pulsebus_ms(p.due_at), place
    );
  END LOOP;
  RETURN json_build_object('rows', listed, 'next', page.next);
END $$;

CREATE FUNCTION @schema@.pulsebus_counts(request jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(json_build_object(
      'delayed', live.delayed - due, 'waiting', live.waiting + due, 'retrying', live.retrying, 'running', live.running,
      'dead', (SELECT count(*) FROM @schema@.pulsebus_pulse WHERE flow = name AND state = 'dead')
    ) ORDER BY n)
    FROM jsonb_array_elements_text(request -> 'flows') WITH ORDINALITY AS f (name, n), LATERAL (
      SELECT count(*) FILTER (WHERE state = 'delayed') AS delayed, count(*) FILTER (WHERE state = 'waiting') AS waiting,
        count(*) FILTER (WHERE state = 'retrying') AS retrying, count(*) FILTER (WHERE state = 'running') AS running
      FROM @schema@.pulsebus_pulse WHERE flow = name AND state <> 'dead'
    ) live, LATERAL (
      SELECT count(*) AS due FROM @schema@.pulsebus_pulse
      WHERE flow = name AND stage = 'later' AND due_at <= now() AND state::text = 'delayed'
    ) fallen_due
  );
END $$;

-- Does one action to rows that the caller has locked. Gives those that count as changed.
CREATE FUNCTION @schema@.pulsebus_apply(action jsonb, ids bigint[]) RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
  moment timestamptz := clock_timestamp();
  kind text := action ->> 'kind';
  changed bigint[];
  flows text[];
BEGIN
  IF kind = 'cancel' THEN
    -- Most rows that are cancelled are timers, whose end is no news to a consumer.
    flows := ARRAY(SELECT DISTINCT flow FROM @schema@.pulsebus_pulse WHERE id = ANY (ids) AND (holds_key OR stage::text = 'ready'));
    WITH marked AS (
      UPDATE @schema@.pulsebus_pulse SET is_cancelled = true WHERE id = ANY (ids) AND state::text = 'running' RETURNING id
    )
    SELECT array_agg(id) INTO changed FROM unnest(ids) id WHERE id NOT IN (SELECT id FROM marked);
    PERFORM @schema@.pulsebus_remove(changed, 'cancelled');
    -- Until this transaction ends, `pulsebus.cancelled` lists the running rows that it has cancelled.
    PERFORM set_config('pulsebus.cancelled', concat_ws(',', current_setting('pulsebus.cancelled', true), (
      SELECT string_agg(id::text, ',') FROM (SELECT unnest(ids) EXCEPT SELECT unnest(changed)) running (id)
    )), true);
    changed := ids;
  ELSIF kind = 'recall' THEN
    DELETE FROM @schema@.pulsebus_pulse
    WHERE id = ANY (ids) AND state::text <> 'running' AND attempts = 0 AND redeliveries = 0 AND postponed = 0;
    WITH begun AS (
      UPDATE @schema@.pulsebus_pulse SET receipt = receipt || '{"of_success":true}' WHERE id = ANY (ids) RETURNING id
    )
    SELECT array_agg(id) INTO changed FROM begun;
  ELSIF kind = 'replay' THEN
    WITH replayed AS (
      UPDATE @schema@.pulsebus_pulse SET state = 'waiting', stage = 'ready', claim = NULL,
        due_at = CASE WHEN holds_key THEN sent_at ELSE moment + array_position(ids, id) * interval '1 microsecond' END,
        attempts = 0, redeliveries = 0, postponed = 0, is_throttled = false, reason = NULL, stack = NULL,
        body = coalesce(action ->> 'body', body), type = coalesce(action ->> 'type', type),
        version = coalesce((action -> 'version')::int, version), key = coalesce(action ->> 'key', key)
      WHERE id = ANY (ids) AND state::text = 'dead' RETURNING id, flow
    )
    SELECT array_agg(id), array_agg(DISTINCT flow) INTO changed, flows FROM replayed;
  ELSE
    WITH hastened AS (
      UPDATE @schema@.pulsebus_pulse SET stage = 'ready', due_at = CASE kind WHEN 'restore' THEN sent_at ELSE moment END,
        state = CASE state::text WHEN 'delayed' THEN 'waiting' ELSE state END
      WHERE id = ANY (ids)
        AND CASE kind WHEN 'restore' THEN state::text = 'delayed' ELSE stage::text = 'later' AND due_at > moment END
      RETURNING id, flow
    )
    SELECT array_agg(id), array_agg(DISTINCT flow) INTO changed, flows FROM hastened;
  END IF;
  PERFORM @schema@.pulsebus_notify(ARRAY['due ' || flow, 'changed ' || flow]) FROM unnest(flows) flow;
  RETURN changed;
END $$;

-- Makes changes in order, and gives how many rows each has changed. Neighbours with the same action
-- are made together, so a hundred cancelled timers cost a few statements.
CREATE FUNCTION @schema@.pulsebus_change(changes jsonb) RETURNS int[] LANGUAGE plpgsql AS $$
DECLARE
  counts int[] := array_fill(0, ARRAY[jsonb_array_length(changes)]);
  run record;
  ids bigint[];
  places bigint[];
  changed bigint[];
  counted record;
BEGIN
  FOR run IN
    SELECT action, jsonb_agg(filter ORDER BY n) AS filters, min(n) AS first FROM (
      SELECT *, n - row_number() OVER (PARTITION BY action ORDER BY n) AS island
      FROM ROWS FROM (jsonb_to_recordset(changes) AS (filter jsonb, action jsonb)) WITH ORDINALITY AS c (filter, action, n)
    ) numbered GROUP BY action, island ORDER BY first
  LOOP
    SELECT array_agg(id ORDER BY at, id), array_agg(n ORDER BY at, id) INTO ids, places FROM (
      SELECT DISTINCT ON (locked.id) locked.*, n FROM (
        SELECT n, filter, id FROM jsonb_array_elements(run.filters) WITH ORDINALITY AS c (filter, n), LATERAL (
          SELECT id FROM @schema@.pulsebus_pulse
          WHERE pulse_id IS NOT NULL AND hashtextextended(pulse_id, 0) = hashtextextended(filter ->> 'pulse_id', 0)
          UNION ALL
          SELECT unnest((@schema@.pulsebus_search(filter, '{}')).ids) WHERE NOT filter ? 'pulse_id'
        ) candidates ORDER BY id
      ) c, LATERAL (
        SELECT id, @schema@.pulsebus_listed_at(p) AS at FROM @schema@.pulsebus_pulse p
        WHERE id = c.id AND @schema@.pulsebus_matches(p, filter) FOR UPDATE
      ) locked ORDER BY locked.id, n
    ) matched;
    CONTINUE WHEN ids IS NULL;
    changed := @schema@.pulsebus_apply(run.action, ids);
    FOR counted IN
      SELECT n, count(*) FROM unnest(ids, places) AS m (id, n) WHERE (id IN (SELECT unnest(changed))) IS TRUE GROUP BY n
    LOOP
      counts[run.first + counted.n - 1] := counted.count;
    END LOOP;
  END LOOP;
  RETURN counts;
END $$;

-- Counts one page of the rows that match, or with an `action` changes them.
CREATE FUNCTION @schema@.pulsebus_count(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  page record := @schema@.pulsebus_search(request -> 'filter', request -> 'page');
  ids bigint[] := page.ids;
BEGIN
  IF request ? 'action' THEN
    ids := @schema@.pulsebus_apply(request -> 'action', ARRAY(
      SELECT id FROM (
        SELECT id, @schema@.pulsebus_listed_at(p) AS at FROM @schema@.pulsebus_pulse p
        WHERE id = ANY (ids) AND @schema@.pulsebus_matches(p, request -> 'filter') FOR UPDATE
      ) locked ORDER BY at, id
    ));
  END IF;
  RETURN json_build_object('count', coalesce(cardinality(ids), 0), 'next', page.next);
END $$;
