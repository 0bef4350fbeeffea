import { STEP, type Rows } from './rows';

/** The tables whose rows expire, each with the columns that name a row. */
const EXPIRING = {
  pulsebus_duplicate: 'flow, id',
  pulsebus_record: 'rowid',
  pulsebus_marker: 'bus, number',
};

/** Gives whether there is more to do now. */
export function cleanUp(rows: Rows): boolean {
  const { sql, now } = rows;
  const deleted = Object.entries(EXPIRING).map(([table, name]) =>
    sql.run(
      `DELETE FROM ${table}
       WHERE (${name}) IN (SELECT ${name} FROM ${table} WHERE expires_at <= ? LIMIT ${STEP})`,
      now,
    ),
  );
  // Counting a flow reads its rows that have fallen due, so they must not pile up where nobody claims.
  const left = sql
    .all<{ flow: string }>(`SELECT flow FROM pulsebus_count WHERE state = 'delayed' AND count > 0`)
    .filter(({ flow }) => rows.promote(flow) < Infinity);
  return deleted.includes(STEP) || left.length > 0;
}
