-- The tables that format 2 keeps from format 1, unchanged, so that both releases can use them at once.

CREATE TABLE @schema@.pulsebus_format (
  version int PRIMARY KEY,
  installation uuid NOT NULL DEFAULT gen_random_uuid()
);
INSERT INTO @schema@.pulsebus_format (version) VALUES (1);

CREATE TABLE @schema@.pulsebus_sent (
  id uuid PRIMARY KEY,
  expires_on timestamptz NOT NULL
);
CREATE INDEX pulsebus_sent_expiry ON @schema@.pulsebus_sent (expires_on);

CREATE TABLE @schema@.pulsebus_subscription (
  type text,
  flow text,
  key_field text,
  PRIMARY KEY (type, flow)
);

CREATE TABLE @schema@.pulsebus_marker (
  xid xid8,
  id uuid,
  expires_on timestamptz,
  PRIMARY KEY (xid, id)
);

CREATE TABLE @schema@.pulsebus_lease (
  holder uuid PRIMARY KEY,
  claims text[] NOT NULL,
  expires_on timestamptz NOT NULL
);
