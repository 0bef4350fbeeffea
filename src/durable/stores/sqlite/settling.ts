// Ends claims.
import type { Settled, Settlement } from '../../store/claims';
import { isHeldBy } from './claims';
import { Hold, TICK, type Head, type Rows } from './rows';

export function settle(rows: Rows, { claim, next, progress, evenIfLate }: Settlement): Settled {
  const row = rows.head(claim.id);
  if (!row) return 'lost';
  const isHandled = next.state === 'handled';
  const isHeld = isHeldBy(row, claim);
  if (!isHeld) {
    if (row.token === claim.token) return 'applied';
    if (!evenIfLate) return 'lost';
    if (row.state === 'running') {
      if (!isHandled) return 'lost';
      rows.sql.run(`UPDATE pulsebus_row SET ending = 'handled' WHERE id = ?`, row.id);
      return 'late';
    }
    if (!isHandled && (row.state === 'dead' || row.attempts >= progress.attempts)) return 'lost';
  }
  if (isHandled || row.ending) {
    const end = isHandled ? 'handled' : row.ending!;
    rows.remove(row, end);
    if (!isHandled) return end === 'cancelled' ? 'cancelled' : 'lost';
  } else move(rows, row, { claim, next, progress, evenIfLate });
  return isHeld ? 'applied' : 'late';
}

function move(rows: Rows, row: Head, { claim, next, progress }: Settlement): void {
  const isDead = next.state === 'dead';
  const delayMs = 'delayMs' in next ? next.delayMs : undefined;
  const holdsKey = isDead
    ? next.holdsKey && row.key !== undefined
    : next.state !== 'delayed' || (!next.freesKey && row.key !== undefined);
  const stage = isDead ? 'dead' : delayMs || next.state === 'delayed' ? 'later' : 'ready';
  rows.sql.run(
    `UPDATE pulsebus_row SET state = ?, stage = ?, due_at = coalesce(?, due_at), hold = ?, token = ?,
       attempts = ?, redeliveries = ?, postponed = ?, is_throttled = ?, reason = ?, stack = ?
     WHERE id = ?`,
    next.state,
    stage,
    isDead
      ? timeOfDeath(rows, row.flow)
      : delayMs === undefined
        ? null
        : rows.back + Math.ceil(delayMs),
    holdsKey ? Hold.key : Hold.none,
    claim.token,
    progress.attempts,
    progress.redeliveries,
    progress.postponed,
    progress.isThrottled,
    progress.failure?.reason,
    progress.failure?.stack,
    row.id,
  );
  rows.advance(row);
  if (!isDead) return void rows.notices[stage === 'ready' ? 'due' : 'changed'].add(row.flow);
  rows.sendReceipt(row, 'dead');
  trimDead(rows, row.flow);
}

function timeOfDeath({ sql, now }: Rows, flow: string): number {
  const latest = `SELECT max(due_at) FROM pulsebus_row WHERE flow = ? AND stage = 'dead' AND due_at < ?`;
  return Math.max(now, (sql.value<number>(latest, flow, now + 1) ?? 0) + TICK);
}

function trimDead({ sql, settings }: Rows, flow: string): void {
  const count = `SELECT count FROM pulsebus_count WHERE flow = ? AND state = 'dead'`;
  const excess = sql.value<number>(count, flow)! - settings.maxDeadLetters;
  if (excess <= 0) return;
  sql.run(
    `DELETE FROM pulsebus_row WHERE hold = 0 AND when_dead IS NOT 'kept' AND id IN (
       SELECT id FROM pulsebus_row WHERE flow = ? AND stage = 'dead'
       ORDER BY due_at, id LIMIT CAST(? AS INTEGER))`,
    flow,
    excess,
  );
}
