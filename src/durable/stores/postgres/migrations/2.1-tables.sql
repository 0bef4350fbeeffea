-- The tables of format 2. The manual's page "The format in PostgreSQL" describes each column.

CREATE TYPE @schema@.pulsebus_state AS ENUM ('delayed', 'waiting', 'retrying', 'running', 'dead');
CREATE TYPE @schema@.pulsebus_stage AS ENUM ('later', 'behind', 'ready');

CREATE TABLE @schema@.pulsebus_pulse (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  sent_at timestamptz NOT NULL,
  due_at timestamptz NOT NULL,
  priority float8 NOT NULL DEFAULT 0,
  state @schema@.pulsebus_state NOT NULL,
  stage @schema@.pulsebus_stage,
  version int NOT NULL DEFAULT 1,
  attempts int NOT NULL DEFAULT 0,
  redeliveries int NOT NULL DEFAULT 0,
  postponed int NOT NULL DEFAULT 0,
  is_throttled boolean NOT NULL DEFAULT false,
  holds_key boolean NOT NULL DEFAULT false,
  is_cancelled boolean NOT NULL DEFAULT false,
  is_handled boolean NOT NULL DEFAULT false,
  flow text COLLATE "C" NOT NULL,
  key text COLLATE "C",
  -- Of the rows of one key, only the one with the earliest turn can be claimed.
  turn timestamptz GENERATED ALWAYS AS (CASE
    WHEN key IS NULL THEN NULL
    WHEN state = 'running' THEN '-infinity'
    WHEN holds_key THEN '1970-01-01 00:00+00'
    WHEN state <> 'dead' THEN due_at
  END) STORED,
  claim text COLLATE "C",
  leased_until timestamptz,
  type text COLLATE "C",
  pulse_id text COLLATE "C",
  correlation_id text COLLATE "C",
  tag text COLLATE "C",
  owner text COLLATE "C",
  receipt jsonb,
  body text NOT NULL,
  reason text,
  stack text
) WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 5000);

-- A queue's statistics are seldom true, so no plan may depend on them. Each index is partial, and a
-- statement repeats the condition of the one index that it means to use. Elsewhere it compares
-- `state::text` or `stage::text`, which no index has.
CREATE INDEX pulsebus_pulse_ready ON @schema@.pulsebus_pulse (flow, priority DESC, due_at, id)
  WHERE stage = 'ready';
CREATE INDEX pulsebus_pulse_later ON @schema@.pulsebus_pulse (flow, due_at, id) WHERE stage = 'later';
CREATE INDEX pulsebus_pulse_behind ON @schema@.pulsebus_pulse (flow, due_at) WHERE stage = 'behind';
CREATE INDEX pulsebus_pulse_turn ON @schema@.pulsebus_pulse (flow, key, turn, id) WHERE turn IS NOT NULL;
CREATE INDEX pulsebus_pulse_live ON @schema@.pulsebus_pulse (flow, state, (key IS NULL), sent_at, id)
  WHERE state <> 'dead';
CREATE INDEX pulsebus_pulse_dead ON @schema@.pulsebus_pulse (flow, due_at, id) WHERE state = 'dead';
CREATE INDEX pulsebus_pulse_id ON @schema@.pulsebus_pulse (hashtextextended(pulse_id, 0))
  WHERE pulse_id IS NOT NULL;
CREATE INDEX pulsebus_pulse_tag ON @schema@.pulsebus_pulse (hashtextextended(tag, 0), sent_at, id)
  WHERE tag IS NOT NULL;
CREATE INDEX pulsebus_pulse_owner ON @schema@.pulsebus_pulse (hashtextextended(owner, 0))
  WHERE owner IS NOT NULL;

-- Keys whose first row may have changed. Whoever ends a row only inserts here, and so takes no lock
-- that another needs. The flow's next claim makes each key's first row ready.
CREATE TABLE @schema@.pulsebus_freed (
  flow text COLLATE "C" NOT NULL,
  key text COLLATE "C" NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000);
CREATE INDEX pulsebus_freed_key ON @schema@.pulsebus_freed (flow, key);

CREATE FUNCTION @schema@.pulsebus_free_key() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO @schema@.pulsebus_freed VALUES (OLD.flow, OLD.key);
  RETURN NULL;
END $$;

-- As triggers, these also serve a row that an administrator deletes or holds back by hand.
CREATE TRIGGER pulsebus_deleted AFTER DELETE ON @schema@.pulsebus_pulse FOR EACH ROW
  WHEN (OLD.turn IS NOT NULL) EXECUTE FUNCTION @schema@.pulsebus_free_key();
CREATE TRIGGER pulsebus_moved AFTER UPDATE ON @schema@.pulsebus_pulse FOR EACH ROW
  WHEN (OLD.turn IS NOT NULL AND (NEW.turn IS NULL OR NEW.turn > OLD.turn OR NEW.key <> OLD.key))
  EXECUTE FUNCTION @schema@.pulsebus_free_key();

CREATE TABLE @schema@.pulsebus_flow (
  flow text COLLATE "C" PRIMARY KEY,
  is_registered boolean NOT NULL DEFAULT false,
  is_paused boolean NOT NULL DEFAULT false,
  renamed_to text COLLATE "C",
  duplicate_window_ms float8
);
CREATE INDEX pulsebus_flow_renamed ON @schema@.pulsebus_flow (renamed_to) WHERE renamed_to IS NOT NULL;

-- The whole of each name that is too long to be stored as it is.
CREATE TABLE @schema@.pulsebus_name (
  stored text COLLATE "C" PRIMARY KEY,
  whole text NOT NULL
);

CREATE TABLE @schema@.pulsebus_record (
  space text COLLATE "C",
  id text COLLATE "C",
  key text NOT NULL,
  label text COLLATE "C",
  revision bigint NOT NULL,
  expires_at timestamptz,
  body text NOT NULL,
  PRIMARY KEY (space, id)
);
CREATE INDEX pulsebus_record_label ON @schema@.pulsebus_record ((space || ' ' || label), id)
  WHERE label IS NOT NULL;
CREATE INDEX pulsebus_record_expiry ON @schema@.pulsebus_record (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE @schema@.pulsebus_log (
  log text COLLATE "C",
  place bigint,
  body text NOT NULL,
  PRIMARY KEY (log, place)
);
