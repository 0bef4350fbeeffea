-- Ending, renewing and taking back claims. A claim is named `<row id>:<token>`.

CREATE FUNCTION @schema@.pulsebus_remove(ids bigint[], ending text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  owed @schema@.pulsebus_pulse[];
BEGIN
  IF ids IS NULL THEN RETURN; END IF;
  WITH gone AS (
    DELETE FROM @schema@.pulsebus_pulse p WHERE id = ANY (ids) RETURNING CASE WHEN owner IS NOT NULL THEN p END AS whole
  )
  SELECT array_agg(whole) FILTER (WHERE (whole).id IS NOT NULL) INTO owed FROM gone;
  IF owed IS NOT NULL THEN PERFORM @schema@.pulsebus_report(owed, ending); END IF;
END $$;

-- Gives each row, by id, the state and the progress that its settlement has.
CREATE FUNCTION @schema@.pulsebus_give_back(by_id jsonb, max_dead bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  moment timestamptz := clock_timestamp();
  owed @schema@.pulsebus_pulse[];
  notices text[];
  bereaved text[];
  name text;
BEGIN
  WITH changed AS (
    UPDATE @schema@.pulsebus_pulse p
    SET (state, stage, due_at, holds_key, claim, attempts, redeliveries, postponed, is_throttled, reason, stack) = (
      SELECT s.state,
        CASE WHEN s.state = 'dead' THEN NULL WHEN due > moment THEN 'later'::@schema@.pulsebus_stage ELSE 'ready' END,
        due, s.holds_key, s.claim, s.attempts, s.redeliveries, s.postponed, s.is_throttled, s.reason, s.stack
      FROM jsonb_to_record(by_id -> p.id::text) AS s (
        n int, state @schema@.pulsebus_state, delay_ms float8, holds_key boolean, claim text,
        attempts int, redeliveries int, postponed int, is_throttled boolean, reason text, stack text
      ), coalesce(
        moment + CASE WHEN s.state = 'dead' THEN s.n * interval '1 microsecond' ELSE s.delay_ms * interval '1 ms' END,
        p.due_at
      ) due
    )
    WHERE id = ANY (ARRAY(SELECT jsonb_object_keys(by_id)::bigint))
    RETURNING p AS whole, flow, state, stage, owner
  )
  SELECT array_agg(whole) FILTER (WHERE state = 'dead' AND owner IS NOT NULL),
    array_agg(DISTINCT CASE stage WHEN 'later' THEN 'changed ' ELSE 'due ' END || flow) FILTER (WHERE state <> 'dead'),
    array_agg(DISTINCT flow) FILTER (WHERE state = 'dead' AND max_dead IS NOT NULL)
  INTO owed, notices, bereaved FROM changed;
  IF owed IS NOT NULL THEN PERFORM @schema@.pulsebus_report(owed, 'dead'); END IF;
  PERFORM @schema@.pulsebus_notify(notices);

  FOREACH name IN ARRAY coalesce(bereaved, '{}') LOOP
    DELETE FROM @schema@.pulsebus_pulse WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM @schema@.pulsebus_pulse
      WHERE id = ANY (ARRAY(
        SELECT id FROM @schema@.pulsebus_pulse WHERE flow = name AND state = 'dead'
        ORDER BY due_at DESC, id DESC OFFSET max_dead
      )) AND state::text = 'dead' AND NOT holds_key AND receipt ->> 'when_dead' IS DISTINCT FROM 'kept'
      LIMIT 10000 FOR UPDATE SKIP LOCKED
    ));
  END LOOP;
END $$;

-- Only the holder of a claim may change its row, but for what `is_late` allows. A settlement with no
-- `state` says that the pulse was handled. Gives the results other than 'applied', by place.
CREATE FUNCTION @schema@.pulsebus_settle(settlements jsonb, max_dead bigint) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  by_id jsonb;
  ids bigint[];
  ended text[];
  handled bigint[];
  cancelled bigint[];
  marked bigint[];
  results json;
BEGIN
  -- Nearly all settlements are of held claims that were handled, and need only this.
  SELECT jsonb_object_agg(id, claim), array_agg(id) INTO by_id, ids
  FROM jsonb_to_recordset(settlements) AS s (id bigint, claim text, state text) WHERE state IS NULL;
  WITH gone AS (
    DELETE FROM @schema@.pulsebus_pulse
    WHERE id = ANY (ids) AND claim = by_id ->> id::text AND state::text = 'running' AND owner IS NULL RETURNING claim
  )
  SELECT ARRAY(SELECT claim FROM gone) INTO ended;
  IF cardinality(ended) = jsonb_array_length(settlements) THEN RETURN '{}'; END IF;

  WITH judged AS MATERIALIZED (
    SELECT s.*, p.claim = s.claim AS is_own, CASE
      WHEN p.id IS NULL THEN 'lose'
      WHEN p.claim = s.claim AND p.state <> 'running' THEN 'nothing'
      WHEN p.claim = s.claim THEN CASE
        WHEN s.state IS NULL OR p.is_handled THEN 'remove'
        WHEN p.is_cancelled THEN 'cancel'
        ELSE 'give back' END
      WHEN s.is_late IS NOT TRUE THEN 'lose'
      WHEN s.state IS NULL THEN CASE WHEN p.state = 'running' THEN 'mark' ELSE 'remove' END
      WHEN p.state NOT IN ('running', 'dead') AND p.attempts < s.attempts THEN 'give back'
      ELSE 'lose'
    END AS action
    FROM (
      SELECT s.*, whole, n FROM jsonb_array_elements(settlements) WITH ORDINALITY AS e (whole, n),
        jsonb_to_record(whole) AS s (id bigint, claim text, state text, attempts int, is_late boolean)
      WHERE s.claim NOT IN (SELECT unnest(ended)) ORDER BY s.id
    ) s LEFT JOIN LATERAL (
      SELECT id, claim, state, attempts, is_cancelled, is_handled FROM @schema@.pulsebus_pulse WHERE id = s.id FOR UPDATE
    ) p ON true
  )
  SELECT array_agg(id) FILTER (WHERE action = 'remove'), array_agg(id) FILTER (WHERE action = 'cancel'),
    array_agg(id) FILTER (WHERE action = 'mark'),
    jsonb_object_agg(id, whole || jsonb_build_object('n', n)) FILTER (WHERE action = 'give back'),
    json_object_agg(n, CASE WHEN action = 'cancel' THEN 'cancelled' WHEN action = 'lose' OR is_own THEN 'lost' ELSE 'late' END)
      FILTER (WHERE action IN ('lose', 'cancel') OR is_own IS NOT TRUE OR action = 'remove' AND state IS NOT NULL)
  INTO handled, cancelled, marked, by_id, results FROM judged;

  -- The holder of a row that is marked here may be giving it back in this very call.
  handled := handled || ARRAY(SELECT id FROM unnest(marked) id WHERE by_id ? id::text);
  PERFORM @schema@.pulsebus_remove(nullif(handled, '{}'), 'handled'), @schema@.pulsebus_remove(cancelled, 'cancelled');
  IF marked IS NOT NULL THEN UPDATE @schema@.pulsebus_pulse SET is_handled = true WHERE id = ANY (marked); END IF;
  IF by_id IS NOT NULL THEN PERFORM @schema@.pulsebus_give_back(by_id, max_dead); END IF;
  RETURN coalesce(results, '{}');
END $$;

-- As `pulsebus_settle`, but a row that an open transaction has locked, as by cancelling it, is left
-- as it is and holds up no other. Rows are locked ahead only then, since that costs a write for each.
CREATE FUNCTION @schema@.pulsebus_settle_unlocked(settlements jsonb, max_dead bigint) RETURNS json
LANGUAGE plpgsql SET lock_timeout = '50ms' AS $$
DECLARE
  locked jsonb;
BEGIN
  BEGIN
    RETURN @schema@.pulsebus_settle(settlements, max_dead);
  EXCEPTION WHEN lock_not_available THEN
    NULL;
  END;
  -- No row has the id 0, which keeps the places of the others.
  WITH tried AS MATERIALIZED (
    SELECT whole, n, (
      SELECT (SELECT true FROM @schema@.pulsebus_pulse WHERE id = p.id FOR UPDATE SKIP LOCKED) IS NULL
      FROM @schema@.pulsebus_pulse p WHERE id = (whole ->> 'id')::bigint
    ) AS is_locked FROM jsonb_array_elements(settlements) WITH ORDINALITY AS e (whole, n)
  )
  SELECT jsonb_agg(CASE WHEN is_locked THEN whole || '{"id":0}' ELSE whole END ORDER BY n),
    jsonb_object_agg(n, 'locked'::text) FILTER (WHERE is_locked)
  INTO settlements, locked FROM tried;
  RETURN @schema@.pulsebus_settle(settlements, max_dead)::jsonb || coalesce(locked, '{}');
END $$;

-- Ends the claims of a transactional attempt, in its transaction, and fails it if one is not held.
-- A row is looked for by its address first: under SERIALIZABLE, reading an index would make the
-- attempt conflict with every other that sends.
CREATE FUNCTION @schema@.pulsebus_finish(claims text[], addresses tid[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  ended int;
  ids bigint[];
BEGIN
  DELETE FROM @schema@.pulsebus_pulse
  WHERE ctid = ANY (addresses) AND claim = ANY (claims) AND state::text = 'running' AND NOT is_cancelled AND owner IS NULL;
  GET DIAGNOSTICS ended = ROW_COUNT;
  IF ended = cardinality(claims) THEN RETURN; END IF;
  ids := ARRAY(
    SELECT id FROM @schema@.pulsebus_pulse
    WHERE id = ANY (ARRAY(SELECT split_part(unnest(claims), ':', 1)::bigint))
      AND claim = ANY (claims) AND state::text = 'running'
      -- An attempt that has cancelled its own pulse must commit, or the cancel would be undone with it.
      AND (NOT is_cancelled OR id::text = ANY (string_to_array(current_setting('pulsebus.cancelled', true), ',')))
    FOR UPDATE
  );
  IF ended + cardinality(ids) < cardinality(claims) THEN
    RAISE 'pulsebus: the attempt no longer holds its pulse' USING ERRCODE = 'PB001';
  END IF;
  PERFORM @schema@.pulsebus_remove(ids, 'handled');
END $$;

-- One row holds all of a process's claims. Changing the pulses' rows would fail an attempt that runs
-- under REPEATABLE READ.
CREATE FUNCTION @schema@.pulsebus_renew(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  held text[] := ARRAY(SELECT jsonb_array_elements_text(request -> 'claims'));
BEGIN
  INSERT INTO @schema@.pulsebus_lease
  VALUES ((request ->> 'holder')::uuid, held, clock_timestamp() + (request -> 'lease_ms')::float8 * interval '1 ms')
  ON CONFLICT (holder) DO UPDATE SET claims = excluded.claims, expires_on = excluded.expires_on;
  RETURN (
    SELECT json_agg(coalesce((
      SELECT CASE WHEN is_cancelled THEN 'cancelled' ELSE 'held' END FROM @schema@.pulsebus_pulse
      WHERE id = split_part(name, ':', 1)::bigint AND claim = name AND state::text = 'running'
    ), 'lost') ORDER BY n) FROM unnest(held) WITH ORDINALITY AS c (name, n)
  );
END $$;

-- Cancels the statements, or ends the connections, of the transactional attempts that have these claims.
-- The right to do so is the login's, and not that of a role which it has taken.
CREATE FUNCTION @schema@.pulsebus_interrupt(claims text[], ends boolean) RETURNS void
LANGUAGE plpgsql SET role = 'none' AS $$
DECLARE
  backend int;
BEGIN
  FOR backend IN
    SELECT pid FROM pg_stat_activity
    WHERE datname = current_database() AND application_name IN (SELECT 'pulsebus ' || unnest(claims))
  LOOP
    BEGIN
      PERFORM CASE WHEN ends THEN pg_terminate_backend(backend) ELSE pg_cancel_backend(backend) END;
    EXCEPTION WHEN insufficient_privilege THEN
      RAISE WARNING 'pulsebus: role % may not end the attempt on backend %. Grant it pg_signal_backend.', session_user, backend;
    END;
  END LOOP;
END $$;

-- Takes back the rows whose leases have run out. A row that a frozen attempt has locked is free for
-- the next call, since that attempt is ended here.
CREATE FUNCTION @schema@.pulsebus_recover(request jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  ids bigint[];
  lapsed text[];
  handled bigint[];
  cancelled bigint[];
  notices text[];
BEGIN
  SELECT array_agg(id), array_agg(claim) INTO ids, lapsed
  FROM jsonb_array_elements_text(request -> 'flows') name, LATERAL (
    SELECT id, claim FROM @schema@.pulsebus_pulse
    WHERE flow = name AND state <> 'dead' AND state = 'running'
      -- Format 1 kept only the time of a claim, whose name has a hyphen.
      AND coalesce(leased_until, '-infinity')
        < now() - CASE WHEN claim LIKE '%-%' THEN (request -> 'lease_ms')::float8 ELSE 0 END * interval '1 ms'
    OFFSET 0
  ) running
  WHERE coalesce(claim, '') NOT IN (SELECT unnest(claims) FROM @schema@.pulsebus_lease WHERE expires_on > now())
    AND id::text NOT IN (SELECT jsonb_array_elements_text(request -> 'held'));
  IF ids IS NULL THEN RETURN '0'; END IF;
  PERFORM @schema@.pulsebus_interrupt(lapsed, true);

  SELECT coalesce(array_agg(id), '{}'), array_agg(id) FILTER (WHERE is_handled), array_agg(id) FILTER (WHERE is_cancelled AND NOT is_handled),
    array_agg(DISTINCT 'due ' || flow)
  INTO ids, handled, cancelled, notices FROM (
    SELECT id, flow, is_handled, is_cancelled FROM @schema@.pulsebus_pulse
    WHERE id = ANY (ids) AND state::text = 'running' AND (claim IS NULL OR claim = ANY (lapsed)) FOR UPDATE SKIP LOCKED
  ) locked;
  PERFORM @schema@.pulsebus_remove(handled, 'handled'), @schema@.pulsebus_remove(cancelled, 'cancelled');
  UPDATE @schema@.pulsebus_pulse SET stage = 'ready', claim = NULL, redeliveries = least(redeliveries, 2147483646) + 1,
    state = CASE WHEN attempts > 0 THEN 'retrying'::@schema@.pulsebus_state ELSE 'waiting' END
  WHERE id = ANY (ids);
  PERFORM @schema@.pulsebus_notify(notices);
  RETURN to_json(cardinality(ids));
END $$;
