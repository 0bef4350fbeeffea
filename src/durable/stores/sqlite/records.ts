// The small values that processes share, and the logs that only grow.
import type { RecordFilter, RecordWrite, StoredRecord } from '../../store/directory';
import type { Continued, PageRequest } from '../../store/filters';
import type { LogEntry, LogRequest } from '../../store/transactions';
import type { Value } from './connection';
import type { Rows } from './rows';
import { invalidPosition } from './search';

const RECORD = 'key, text, revision, label';

/** The `FROM` and `WHERE` of the records that match and have not expired, with its values. */
function matching({ now }: Rows, { space, label }: RecordFilter): [string, ...Value[]] {
  const live = 'FROM pulsebus_record WHERE space = ? AND (expires_at IS NULL OR expires_at > ?)';
  return label === undefined ? [live, space, now] : [`${live} AND label = ?`, space, now, label];
}

export function readRecord(rows: Rows, space: string, key: string): StoredRecord | undefined {
  const [from, ...values] = matching(rows, { space });
  return rows.sql.get(`SELECT ${RECORD} ${from} AND key = ?`, ...values, key);
}

export function listRecords(
  rows: Rows,
  filter: RecordFilter,
  { limit, after }: PageRequest,
): Continued & { records: StoredRecord[] } {
  if (after?.startsWith('key:') === false) throw invalidPosition();
  const [from, ...values] = matching(rows, filter);
  const records = rows.sql.all<StoredRecord>(
    `SELECT ${RECORD} ${from} AND key ${after ? '>' : '>='} ? ORDER BY key LIMIT CAST(? AS INTEGER)`,
    ...values,
    after?.slice('key:'.length) ?? '',
    limit + 1,
  );
  const next = records.length > limit ? `key:${records[limit - 1]!.key}` : undefined;
  return { records: records.slice(0, limit), next };
}

export function countRecords(rows: Rows, filter: RecordFilter): number {
  const [from, ...values] = matching(rows, filter);
  return rows.sql.value(`SELECT count(*) ${from}`, ...values)!;
}

export function writeRecord(
  rows: Rows,
  write: RecordWrite & { ifRevision?: number | undefined },
): boolean {
  const { space, key, text, label, expiresInMs, ifRevision } = write;
  const revision = readRecord(rows, space, key)?.revision ?? 0;
  if (ifRevision !== undefined && ifRevision !== revision) return false;
  if (text === undefined) {
    rows.sql.run('DELETE FROM pulsebus_record WHERE space = ? AND key = ?', space, key);
  } else {
    const expiresAt = expiresInMs === undefined ? undefined : rows.now + expiresInMs;
    const replace = 'REPLACE INTO pulsebus_record VALUES (?, ?, ?, ?, ?, ?)';
    rows.sql.run(replace, space, key, revision + 1, label, expiresAt, text);
  }
  return true;
}

export function isPlaceTaken({ sql }: Rows, { log, place }: LogEntry): boolean {
  return (
    sql.get('SELECT 1 FROM pulsebus_log WHERE log = ? AND place = ?', log, place) !== undefined
  );
}

export function append({ sql }: Rows, { log, place, text }: LogEntry): void {
  sql.run('INSERT INTO pulsebus_log VALUES (?, ?, ?)', log, place, text);
}

export function readLog({ sql }: Rows, { log, after, limit, bytes }: LogRequest): LogEntry[] {
  const select = 'SELECT log, place, text FROM pulsebus_log WHERE log = ?';
  if (after === 'last') return sql.all(`${select} ORDER BY place DESC LIMIT 1`, log);
  const entries: LogEntry[] = [];
  let size = 0;
  do {
    const place = entries.at(-1)?.place ?? after;
    const entry = sql.get<LogEntry>(`${select} AND place > ? ORDER BY place LIMIT 1`, log, place);
    if (!entry) break;
    entries.push(entry);
    size += Buffer.byteLength(entry.text);
  } while (entries.length < limit && size <= bytes);
  return entries;
}
