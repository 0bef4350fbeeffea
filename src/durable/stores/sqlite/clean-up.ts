import type { Added, NewPulse } from '../../store/rows';
import { STEP, type Rows } from './rows';

/** The tables whose rows expire, each with the columns that name a row. */
const EXPIRING = {
  pulsebus_duplicate: 'flow, id',
  pulsebus_record: 'rowid',
  pulsebus_marker: 'bus, number',
};

/** Deletes some of what has expired, and gives whether there may be more. */
export function expire({ sql, now }: Rows, table: keyof typeof EXPIRING): boolean {
  const name = EXPIRING[table];
  const some = `SELECT ${name} FROM ${table} WHERE expires_at <= ? LIMIT ${STEP}`;
  return sql.run(`DELETE FROM ${table} WHERE (${name}) IN (${some})`, now) === STEP;
}

/** Gives whether there is more to do now. */
export function cleanUp(rows: Rows): boolean {
  const tables = Object.keys(EXPIRING) as (keyof typeof EXPIRING)[];
  const unfinished = tables.filter((table) => expire(rows, table));
  // Counting a flow reads its rows that have fallen due, so they must not pile up where nobody claims.
  const left = rows.sql
    .all<{ flow: string }>(`SELECT flow FROM pulsebus_count WHERE state = 'delayed' AND count > 0`)
    .filter(({ flow }) => rows.promote(flow) < Infinity);
  return unfinished.length > 0 || left.length > 0;
}

/** Adds pulses in the room of the duplicate records that have expired, so that the file need not grow. */
export function addAll(rows: Rows, pulses: readonly NewPulse[]): Added[] {
  if (pulses.length > 0) expire(rows, 'pulsebus_duplicate');
  return pulses.map((pulse) => rows.add(pulse));
}
