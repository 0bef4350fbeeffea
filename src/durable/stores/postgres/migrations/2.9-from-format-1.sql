-- Moves the pulses of format 1 out of pg-boss's table. Processes of that format may still be running.
-- They get no more pulses, but triggers pass on what they send, and the ends of what they hold.

IF current_setting('transaction_isolation') <> 'read committed' THEN
  RAISE 'pulsebus: this upgrade could miss pulses under %. Run it after BEGIN ISOLATION LEVEL READ COMMITTED.',
    upper(current_setting('transaction_isolation'));
END IF;

-- A job as a row of format 2. A job that another tool has made or spoilt becomes a row all the same.
CREATE FUNCTION @schema@.pulsebus_from_job(job jsonb, data jsonb, output jsonb) RETURNS @schema@.pulsebus_pulse
LANGUAGE plpgsql STABLE SET extra_float_digits = 1 AS $$
DECLARE
  p @schema@.pulsebus_pulse;
  head text;
  fields jsonb;
  bits bigint := abs((job -> 'priority')::bigint);
  start_after timestamptz := job ->> 'start_after';
BEGIN
  p.flow := replace(job ->> 'name', '/keyed', '');
  p.key := job ->> 'singleton_key';
  p.body := CASE WHEN jsonb_typeof(data -> 'pulse') = 'string' THEN data ->> 'pulse' ELSE coalesce(data::text, 'null') END;
  -- Format 1 kept the bits of a 32-bit float.
  p.priority := 0;
  IF bits >= 8388608 THEN
    p.priority := sign((job -> 'priority')::float8)
      * ((8388608 + (bits & 8388607)) * 2 ^ (least(bits >> 23, 254) - 150))::float4::text::float8;
  END IF;
  p.attempts := coalesce(substring(output ->> 'attempts' FROM '^[0-9]{1,9}$')::int, 0);
  p.redeliveries := coalesce(substring(output ->> 'redeliveries' FROM '^[0-9]{1,9}$')::int, 0);
  p.reason := coalesce(output ->> 'reason', CASE WHEN job ->> 'state' = 'failed' THEN coalesce(output::text, 'null') END);
  p.stack := output ->> 'stack';
  p.holds_key := job ->> 'state' IN ('retry', 'active');
  -- `created_on` is the place in the order, and has the delay in it.
  p.sent_at := least((job ->> 'created_on')::timestamptz, clock_timestamp());
  p.due_at := greatest(start_after, (job ->> 'created_on')::timestamptz);

  IF job ->> 'state' = 'failed' THEN
    p.state := 'dead';
    p.due_at := coalesce((job ->> 'completed_on')::timestamptz, p.sent_at);
  ELSIF job ->> 'state' = 'active' THEN
    p.state := 'running';
    p.claim := (job ->> 'id') || ':' || (job ->> 'retry_count');
    p.leased_until := job ->> 'heartbeat_on';
  ELSE
    p.stage := CASE WHEN start_after > clock_timestamp() THEN 'later' ELSE 'ready' END;
    p.state := CASE WHEN p.attempts > 0 THEN 'retrying' WHEN p.stage = 'later' AND NOT p.holds_key THEN 'delayed' ELSE 'waiting' END;
  END IF;

  BEGIN
    -- Only the fields before "priority" are parsed. Their escapes may be of units that text cannot hold.
    head := split_part(p.body, ',"priority":', 1) || '}';
    IF strpos(head, E'\\u') > 0 THEN
      head := regexp_replace(head, E'(?<!\\\\)((?:\\\\\\\\)*)\\\\u(?=[0-9a-f]{4})', E'\\1\\\\u0001', 'g');
    END IF;
    fields := head::jsonb;
    p.type := @schema@.pulsebus_stored_name(fields ->> 'type');
    p.pulse_id := @schema@.pulsebus_stored_name(fields ->> 'id');
    p.correlation_id := @schema@.pulsebus_stored_name(fields ->> 'correlationId');
  EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
    NULL;
  END;
  RETURN p;
END $$;

CREATE FUNCTION @schema@.pulsebus_adopt(pulses @schema@.pulsebus_pulse[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO @schema@.pulsebus_pulse (
    flow, key, sent_at, due_at, priority, state, stage, attempts, redeliveries, holds_key, claim, leased_until,
    type, pulse_id, correlation_id, body, reason, stack
  )
  SELECT flow, key, sent_at, due_at, priority, state, stage, attempts, redeliveries, holds_key, claim, leased_until,
    type, pulse_id, correlation_id, body, reason, stack
  FROM unnest(pulses);
END $$;

-- Stores what a process of format 1 sends. That process has written the duplicate record already.
CREATE FUNCTION @schema@.pulsebus_job_sent() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  p @schema@.pulsebus_pulse := @schema@.pulsebus_from_job(to_jsonb(NEW), NEW.data, NEW.output);
  name text := @schema@.pulsebus_current_name(p.flow);
BEGIN
  -- It knows of no rename, so it may be sending to both names, or to one whose successor has the pulse.
  IF name <> p.flow AND p.pulse_id IS NOT NULL THEN
    INSERT INTO @schema@.pulsebus_sent AS sent
    SELECT @schema@.pulsebus_digest(name || ' ' || p.pulse_id)::uuid, coalesce(max(expires_on), now() + interval '1 day')
    FROM @schema@.pulsebus_sent WHERE id = @schema@.pulsebus_digest(p.flow || ' ' || p.pulse_id)::uuid
    ON CONFLICT (id) DO UPDATE SET expires_on = excluded.expires_on WHERE sent.expires_on <= clock_timestamp();
    IF NOT FOUND THEN RETURN NULL; END IF;
  END IF;
  IF name <> p.flow THEN PERFORM @schema@.pulsebus_notify(ARRAY['due ' || name]); END IF;
  p.flow := name;
  PERFORM @schema@.pulsebus_adopt(ARRAY[p]);
  RETURN NULL;
END $$;

-- A job that a process of format 1 holds stays in its table, and has a running row in the new one.
-- This ends that row as the job ends. If the row has been taken back, the job is not deleted, which
-- makes a transactional attempt roll back.
CREATE INDEX pulsebus_pulse_job ON @schema@.pulsebus_pulse (claim) WHERE claim LIKE '%-%';

CREATE FUNCTION @schema@.pulsebus_job_ended() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  name text := OLD.id || ':' || OLD.retry_count;
  row_id bigint;
  p @schema@.pulsebus_pulse;
BEGIN
  SELECT id INTO row_id FROM @schema@.pulsebus_pulse WHERE claim LIKE '%-%' AND claim = name AND state::text = 'running' FOR UPDATE;
  IF TG_OP = 'DELETE' THEN
    IF row_id IS NULL THEN RETURN NULL; END IF;
    PERFORM @schema@.pulsebus_remove(ARRAY[row_id], 'handled');
    RETURN OLD;
  END IF;
  IF NEW.state = 'active' THEN RETURN NEW; END IF;
  IF row_id IS NOT NULL THEN
    p := @schema@.pulsebus_from_job(to_jsonb(NEW), NEW.data, NEW.output);
    PERFORM @schema@.pulsebus_settle(jsonb_build_array(jsonb_build_object(
      'id', row_id, 'claim', name, 'state', p.state, 'holds_key', p.holds_key, 'attempts', p.attempts,
      'redeliveries', p.redeliveries, 'postponed', 0, 'is_throttled', false, 'reason', p.reason, 'stack', p.stack,
      'delay_ms', CASE WHEN p.stage = 'later' THEN @schema@.pulsebus_ms(p.due_at) - @schema@.pulsebus_ms(clock_timestamp()) END
    )), NULL);
  END IF;
  NEW.state := 'completed';
  RETURN NEW;
END $$;

-- The new objects get the owner of pg-boss's table, and whoever may use that may use them.
DO $$
DECLARE
  job record := (SELECT c FROM pg_class c WHERE oid = '@schema@.job'::regclass);
  object record;
  given record;
BEGIN
  FOR object IN
    SELECT 'TABLE' AS kind, oid::regclass::text AS name FROM pg_class
    WHERE relnamespace = job.relnamespace AND relkind = 'r' AND relname ~ '^pulsebus_(pulse|freed|flow|name|record|log)$'
    UNION ALL
    SELECT 'ROUTINE', oid::regprocedure::text FROM pg_proc
    WHERE pronamespace = job.relnamespace AND proname ~ '^(pulsebus_|publish$)' AND proname !~ '^pulsebus_(send|send_in_transaction|claim_keyed)$'
      AND (proname <> 'publish' OR oid = '@schema@.publish(text, jsonb, text, int)'::regprocedure)
    UNION ALL
    SELECT 'TYPE', oid::regtype::text FROM pg_type WHERE typnamespace = job.relnamespace AND typname ~ '^pulsebus_sta[tg]e$'
  LOOP
    FOR given IN
      SELECT privilege_type AS privilege, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS grantee
      FROM aclexplode(job.relacl) WHERE grantee <> job.relowner
    LOOP
      IF object.kind = 'TABLE' THEN
        EXECUTE format('GRANT %s ON %s TO %s', given.privilege, object.name, given.grantee);
      ELSIF object.kind = 'ROUTINE' AND given.privilege = 'INSERT' THEN
        EXECUTE format('GRANT EXECUTE ON ROUTINE %s TO %s', object.name, given.grantee);
      END IF;
    END LOOP;
    EXECUTE format('ALTER %s %s OWNER TO %s', object.kind, object.name, job.relowner::regrole);
  END LOOP;
END $$;

-- From here until the commit, processes of format 1 wait. This waits for their open transactions.
LOCK TABLE @schema@.job IN EXCLUSIVE MODE;

DO $$
DECLARE
  job record;
  pulses @schema@.pulsebus_pulse[] := '{}';
  bytes bigint := 0;
BEGIN
  FOR job IN
    SELECT data, output, jsonb_build_object(
      'id', id, 'name', name, 'state', state, 'singleton_key', singleton_key, 'priority', priority, 'retry_count', retry_count,
      'start_after', start_after, 'created_on', created_on, 'completed_on', completed_on, 'heartbeat_on', heartbeat_on
    ) AS fields
    FROM @schema@.job WHERE state NOT IN ('completed', 'cancelled') ORDER BY created_on, id
  LOOP
    pulses := pulses || @schema@.pulsebus_from_job(job.fields, job.data, job.output);
    bytes := bytes + octet_length((pulses[cardinality(pulses)]).body);
    CONTINUE WHEN cardinality(pulses) < 2000 AND bytes < 8000000;
    PERFORM @schema@.pulsebus_adopt(pulses);
    pulses := '{}';
    bytes := 0;
  END LOOP;
  PERFORM @schema@.pulsebus_adopt(pulses);
END $$;

DELETE FROM @schema@.job WHERE state IN ('created', 'retry', 'failed');
INSERT INTO @schema@.pulsebus_flow (flow, is_registered) SELECT name, true FROM @schema@.queue WHERE name ~ '^[^/]+$' AND name !~ '^__pgboss';

CREATE TRIGGER pulsebus_sent BEFORE INSERT ON @schema@.job FOR EACH ROW EXECUTE FUNCTION @schema@.pulsebus_job_sent();
CREATE TRIGGER pulsebus_ended BEFORE UPDATE OR DELETE ON @schema@.job FOR EACH ROW
  WHEN (OLD.state = 'active') EXECUTE FUNCTION @schema@.pulsebus_job_ended();
ALTER FUNCTION @schema@.pulsebus_job_ended SET enable_seqscan = off SET jit = off;
