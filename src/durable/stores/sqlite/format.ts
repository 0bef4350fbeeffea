// The tables, which docs/internals/sqlite-format.md explains. A change to them is a new format, with a migration.
import type { Connection } from './connection';
import { StoreFault } from './faults';

export const FORMAT = 1;

/** The rows that stand in their key's line. A query must repeat this to use `pulsebus_row_line`. */
export const IN_LINE = `(hold > 0 OR state = 'waiting')`;

/** Needs the write lock, and changes no row. */
export const WRITE_NOTHING = 'DELETE FROM pulsebus_format WHERE 0';

const countAs = (row: string, step: number): string => `
  INSERT INTO pulsebus_count VALUES (${row}.flow, ${row}.state, ${step})
  ON CONFLICT DO UPDATE SET count = count + ${step};`;

const TABLES = `
CREATE TABLE pulsebus_format (version INTEGER NOT NULL, notices INTEGER NOT NULL);
INSERT INTO pulsebus_format VALUES (${FORMAT}, 0);

CREATE TABLE pulsebus_row (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  flow TEXT NOT NULL,
  state TEXT NOT NULL,
  stage TEXT NOT NULL,
  due_at REAL NOT NULL,
  priority REAL NOT NULL,
  key TEXT,
  hold INTEGER NOT NULL DEFAULT 0,
  token TEXT,
  lease_until INTEGER,
  ending TEXT,
  attempts INTEGER NOT NULL DEFAULT 0,
  redeliveries INTEGER NOT NULL DEFAULT 0,
  postponed INTEGER NOT NULL DEFAULT 0,
  is_throttled INTEGER NOT NULL DEFAULT 0,
  sent_at INTEGER NOT NULL,
  type TEXT NOT NULL,
  version INTEGER NOT NULL,
  pulse_id TEXT NOT NULL,
  correlation_id TEXT NOT NULL,
  tag TEXT,
  owner TEXT,
  receipt_flow TEXT,
  receipt_key TEXT,
  of_success INTEGER,
  when_dead TEXT,
  reason TEXT,
  stack TEXT,
  text TEXT NOT NULL
);
CREATE INDEX pulsebus_row_state ON pulsebus_row (flow, state);
CREATE INDEX pulsebus_row_stage ON pulsebus_row (flow, stage, due_at);
CREATE INDEX pulsebus_row_ready ON pulsebus_row (flow, priority DESC, due_at) WHERE stage = 'ready';
CREATE INDEX pulsebus_row_line ON pulsebus_row (flow, key, hold DESC, due_at) WHERE ${IN_LINE};
CREATE INDEX pulsebus_row_pulse_id ON pulsebus_row (flow, pulse_id);
CREATE INDEX pulsebus_row_tag ON pulsebus_row (flow, tag) WHERE tag IS NOT NULL;
CREATE INDEX pulsebus_row_owner ON pulsebus_row (flow, owner) WHERE owner IS NOT NULL;

CREATE TABLE pulsebus_count (
  flow TEXT, state TEXT, count INTEGER NOT NULL, PRIMARY KEY (flow, state)
) WITHOUT ROWID;
CREATE TRIGGER pulsebus_row_added AFTER INSERT ON pulsebus_row BEGIN ${countAs('new', 1)} END;
CREATE TRIGGER pulsebus_row_deleted AFTER DELETE ON pulsebus_row BEGIN ${countAs('old', -1)} END;
CREATE TRIGGER pulsebus_row_moved AFTER UPDATE OF flow, state ON pulsebus_row
BEGIN ${countAs('old', -1)} ${countAs('new', 1)} END;

CREATE TABLE pulsebus_duplicate (
  flow TEXT, id TEXT, expires_at INTEGER NOT NULL, PRIMARY KEY (flow, id)
) WITHOUT ROWID;
CREATE INDEX pulsebus_duplicate_expiry ON pulsebus_duplicate (expires_at);

CREATE TABLE pulsebus_flow (
  name TEXT PRIMARY KEY, renamed_to TEXT, is_paused INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;

CREATE TABLE pulsebus_subscription (
  revision INTEGER PRIMARY KEY AUTOINCREMENT,
  type TEXT NOT NULL, flow TEXT NOT NULL, key_field TEXT, UNIQUE (type, flow)
);

CREATE TABLE pulsebus_record (
  space TEXT NOT NULL, key TEXT NOT NULL, revision INTEGER NOT NULL, label TEXT,
  expires_at INTEGER, text TEXT NOT NULL, UNIQUE (space, key)
);
CREATE INDEX pulsebus_record_label ON pulsebus_record (space, label, key, expires_at)
WHERE label IS NOT NULL;
CREATE INDEX pulsebus_record_expiry ON pulsebus_record (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE pulsebus_log (
  log TEXT NOT NULL, place INTEGER NOT NULL, text TEXT NOT NULL, UNIQUE (log, place)
);

CREATE TABLE pulsebus_marker (
  bus TEXT, number INTEGER, expires_at INTEGER NOT NULL, PRIMARY KEY (bus, number)
) WITHOUT ROWID;
`;

/** Whether the tables are there. It only reads, and throws if they are not this release's. */
export function hasTables(sql: Connection): boolean {
  const names = sql
    .all<{ name: string }>(`SELECT name FROM sqlite_schema WHERE name GLOB 'pulsebus_*'`)
    .map(({ name }) => name);
  if (names.includes('pulsebus_format')) return (checkFormat(sql), true);
  const taken = names.find((name) => TABLES.includes(` ${name} `));
  if (taken) throw foreignFile(`it has a ${taken} that pulsebus did not make`);
  return false;
}

export function checkFormat(sql: Connection): void {
  const version = sql.value<number>('SELECT version FROM pulsebus_format') ?? 0;
  if (version === FORMAT) return;
  if (!(version > FORMAT)) throw foreignFile('its table pulsebus_format names no known format');
  const problem = `its tables are in the newer format ${version}, and this release knows format ${FORMAT}`;
  throw new StoreFault('refused', problem, 'Upgrade pulsebus.');
}

export function createTables(sql: Connection): void {
  // Another process may have been first.
  sql.transaction('IMMEDIATE', () => hasTables(sql) || sql.handle.exec(TABLES));
}

export function foreignFile(sign: string): StoreFault {
  return new StoreFault('refused', `the file is another program's: ${sign}`, 'Check the path.');
}
