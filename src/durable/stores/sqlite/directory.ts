// The flows that the file knows, with their subscriptions, pauses and renames.
import type { Directory, Registration, Subscription } from '../../store/directory';
import { STEP, type Rows } from './rows';

const ADD_FLOW = 'INSERT OR IGNORE INTO pulsebus_flow (name) VALUES (?)';

export function directory({ sql, now, renames }: Rows): Directory {
  const subscriptions = sql.all<Subscription & { flow: string }>(
    'SELECT flow, type, key_field AS keyField, revision FROM pulsebus_subscription ORDER BY type',
  );
  const names = sql.all<{ name: string }>(
    `SELECT name FROM pulsebus_flow UNION SELECT flow FROM pulsebus_subscription
     UNION SELECT flow FROM pulsebus_count WHERE count > 0`,
  );
  const flows = names.map(({ name }) => ({
    name,
    renamedTo: renames.get(name),
    subscriptions: subscriptions.flatMap(({ flow, ...rest }) => (flow === name ? [rest] : [])),
    olderConsumers: 0,
  }));
  return { now, flows };
}

export function register({ sql }: Rows, { flow, subscribesTo, keyField }: Registration): void {
  sql.run(ADD_FLOW, flow);
  const subscribe = 'REPLACE INTO pulsebus_subscription (type, flow, key_field) VALUES (?, ?, ?)';
  for (const type of subscribesTo) sql.run(subscribe, type, flow, keyField);
}

export function unsubscribe({ sql }: Rows, flow: string, { type, revision }: Subscription): void {
  const end = 'DELETE FROM pulsebus_subscription WHERE flow = ? AND type = ? AND revision = ?';
  sql.run(end, flow, type, revision);
}

export function isPaused({ sql }: Rows, flow: string): boolean {
  return sql.value('SELECT is_paused FROM pulsebus_flow WHERE name = ?', flow) === 1;
}

export function setPaused(rows: Rows, flow: string, isPaused: boolean): void {
  if (isPaused) rows.sql.run(ADD_FLOW, flow);
  rows.sql.run('UPDATE pulsebus_flow SET is_paused = ? WHERE name = ?', isPaused, flow);
  rows.announceChange(flow);
  rows.notices.due.add(flow);
}

export function hasRows({ sql }: Rows, flow: string): boolean {
  return sql.get('SELECT 1 FROM pulsebus_row WHERE flow = ? LIMIT 1', flow) !== undefined;
}

/** Whether `rename` would change nothing. */
export function isRenamed(rows: Rows, from: string, to: string): boolean {
  return (
    rows.renames.get(from) === to &&
    !hasRows(rows, from) &&
    !isPaused(rows, from) &&
    !rows.sql.get('SELECT 1 FROM pulsebus_subscription WHERE flow = ?', from)
  );
}

export function rename(rows: Rows, from: string, to: string): boolean {
  const { sql } = rows;
  if (isPaused(rows, from)) setPaused(rows, to, true);
  sql.run(
    'INSERT INTO pulsebus_flow (name) VALUES (?) ON CONFLICT DO UPDATE SET renamed_to = NULL',
    to,
  );
  sql.run('REPLACE INTO pulsebus_flow (name, renamed_to) VALUES (?, ?)', from, to);
  sql.run('UPDATE pulsebus_flow SET renamed_to = ? WHERE renamed_to = ?', to, from);
  sql.run('UPDATE OR IGNORE pulsebus_subscription SET flow = ? WHERE flow = ?', to, from);
  sql.run('DELETE FROM pulsebus_subscription WHERE flow = ?', from);
  return moveRows(rows, from, to);
}

/** Gives whether there may be more to move. */
export function moveRows({ sql, notices }: Rows, from: string, to: string): boolean {
  const moved = sql.run(
    `UPDATE pulsebus_row SET flow = ?
     WHERE id IN (SELECT id FROM pulsebus_row WHERE flow = ? LIMIT ${STEP})`,
    to,
    from,
  );
  if (moved > 0) notices.due.add(to);
  return moved === STEP;
}

export function forget({ sql }: Rows, flow: string): void {
  sql.run('DELETE FROM pulsebus_flow WHERE name = ?', flow);
  sql.run('DELETE FROM pulsebus_subscription WHERE flow = ?', flow);
  sql.run('DELETE FROM pulsebus_count WHERE flow = ? AND count = 0', flow);
}
