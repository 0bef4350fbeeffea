// Takes rows from their queues, and keeps or takes back their leases.
import { randomUUID } from 'node:crypto';
import type { Claimed, ClaimRequest, Glance, Renewed } from '../../store/claims';
import type { Claim } from '../../store/rows';
import { IN_LIST, listOf } from './connection';
import { hasRows, isPaused, moveRows } from './directory';
import { IN_LINE } from './format';
import { BODY, HEAD, Hold, rowOf, STEP, type Body, type Head, type Rows } from './rows';

/** How many rows a claim looks past, when it has to leave some. */
const MAX_PASSED = 2000;
const MAX_KEYLESS = 100;

interface Candidate {
  readonly id: number;
  readonly key: string | undefined;
  readonly due_at: number;
  readonly type: string;
  readonly version: number;
  readonly bytes: number;
}

/** Whether a claim might find anything. It only reads. */
export function mayClaim(rows: Rows, { flow, needsKeys }: ClaimRequest): boolean {
  if (isPaused(rows, flow)) return false;
  return (
    rows.firstDueAt(flow, 'ready') !== undefined ||
    (rows.firstDueAt(flow, 'later') ?? Infinity) < rows.dueBefore ||
    rows.formerNamesOf(flow).some((former) => hasRows(rows, former)) ||
    (needsKeys && keylessOf(rows, flow).length > 0)
  );
}

export function claim(rows: Rows, request: ClaimRequest): Claimed {
  const { flow, count, skip } = request;
  const { sql } = rows;
  if (isPaused(rows, flow) || rows.renames.has(flow)) return { claims: [], hasMore: false };
  // The rest of a rename comes first, since a key's earlier rows may be among those not yet moved.
  if (rows.formerNamesOf(flow).some((former) => moveRows(rows, former, flow)))
    return { claims: [], hasMore: true };

  const unpromotedFrom = rows.promote(flow);
  const keyless = request.needsKeys ? keylessOf(rows, flow) : [];
  const isLeft = ({ id, key, due_at, type, version }: Candidate): boolean =>
    skip.some((each) => each.type === type && version >= each.fromVersion) ||
    (key === undefined
      ? request.needsKeys
      : due_at >= unpromotedFrom || keyless.some((row) => row.id < id || row.due_at < due_at));
  const candidates = sql.all<Candidate>(
    `SELECT id, key, due_at, type, version, octet_length(text) AS bytes
     FROM pulsebus_row INDEXED BY pulsebus_row_ready WHERE flow = ? AND stage = 'ready'
     ORDER BY priority DESC, due_at, id LIMIT CAST(? AS INTEGER)`,
    flow,
    count + (skip.length > 0 ? MAX_PASSED : 0),
  );

  const ids: number[] = [];
  let bytes = 0;
  let hasMore = unpromotedFrom < Infinity;
  for (const candidate of candidates) {
    const { id, key } = candidate;
    if (key !== undefined && rows.advance({ flow, key }) !== id) {
      sql.run(`UPDATE pulsebus_row SET stage = 'behind' WHERE id = ?`, id);
      hasMore = true;
    } else if (!isLeft(candidate)) {
      bytes += candidate.bytes;
      if (ids.push(id) < count && bytes <= request.bytes) continue;
      hasMore = true;
      break;
    }
  }
  return {
    claims: take(rows, ids, request),
    hasMore,
    keyless: keyless.map(({ id, text }) => ({ id: String(id), text })),
  };
}

function take({ sql, now }: Rows, ids: number[], { flow, leaseMs }: ClaimRequest): Claim[] {
  if (ids.length === 0) return [];
  const token = randomUUID();
  const bodies = sql.all<Body>(
    `UPDATE pulsebus_row
     SET state = 'running', stage = 'running', hold = ${Hold.running}, token = ?, lease_until = ?
     WHERE id ${IN_LIST} RETURNING ${BODY}`,
    token,
    now + leaseMs,
    listOf(ids),
  );
  const byId = new Map(bodies.map((body) => [body.id, body]));
  return ids.map((id) => Object.assign(rowOf(byId.get(id)!), { flow, token }));
}

function keylessOf({ sql }: Rows, flow: string): { id: number; due_at: number; text: string }[] {
  return sql.all(
    `SELECT id, due_at, text FROM pulsebus_row INDEXED BY pulsebus_row_line
     WHERE flow = ? AND key IS NULL AND ${IN_LINE}
     ORDER BY hold DESC, due_at, id LIMIT ${MAX_KEYLESS}`,
    flow,
  );
}

export function setKeys(
  rows: Rows,
  flow: string,
  keys: readonly { id: string; key: string }[],
): void {
  const update = 'UPDATE pulsebus_row SET key = ? WHERE id = ? AND flow = ? AND key IS NULL';
  for (const { id, key } of keys) rows.sql.run(update, key, +id, flow);
  rows.notices.due.add(flow);
}

export function isHeldBy(row: Head | undefined, { token }: Claim): boolean {
  return row?.state === 'running' && row.token === token;
}

export function renew(rows: Rows, claim: Claim, leaseMs: number): Renewed {
  const row = rows.head(claim.id);
  if (!row || !isHeldBy(row, claim)) return 'lost';
  rows.sql.run('UPDATE pulsebus_row SET lease_until = ? WHERE id = ?', rows.now + leaseMs, row.id);
  return row.ending === 'cancelled' ? 'cancelled' : 'held';
}

/** The rows whose leases have run out, less those in `held`. */
export function lapsed(
  { sql, now }: Rows,
  flows: readonly string[],
  held: readonly Claim[],
): Head[] {
  const spared = new Set(held.map(({ id, token }) => `${id} ${token}`));
  return sql
    .all<Head>(
      `SELECT ${HEAD} FROM pulsebus_row WHERE flow ${IN_LIST} AND stage = 'running' AND lease_until <= ?
       LIMIT CAST(? AS INTEGER)`,
      listOf(flows),
      now,
      STEP + held.length,
    )
    .filter(({ id, token }) => !spared.has(`${id} ${token}`));
}

/** Gives whether the row is to run again. */
export function takeBack(rows: Rows, row: Head): boolean {
  if (row.ending) return (rows.remove(row, row.ending), false);
  rows.sql.run(
    `UPDATE pulsebus_row SET state = iif(attempts > 0, 'retrying', 'waiting'), stage = 'ready',
       hold = ${Hold.key}, token = NULL, redeliveries = redeliveries + 1 WHERE id = ?`,
    row.id,
  );
  rows.advance(row);
  rows.notices.due.add(row.flow);
  return true;
}

export function glance(rows: Rows, flow: string): Glance {
  const { sql, now, dueBefore } = rows;
  const [ready, behind, later] = ['ready', 'behind', 'later'].map((stage) =>
    rows.firstDueAt(flow, stage),
  );
  const fallenDue = later !== undefined && later < dueBefore ? later : undefined;
  const oldest = Math.min(ready ?? Infinity, behind ?? Infinity, fallenDue ?? Infinity);
  const next = sql.value<number>(
    `SELECT min(due_at) FROM pulsebus_row WHERE flow = ? AND stage = 'later' AND due_at >= ?`,
    flow,
    dueBefore,
  );
  const active = `SELECT 1 FROM pulsebus_count
    WHERE flow = ? AND state IN ('waiting', 'retrying', 'running') AND count > 0`;
  return {
    oldestWaitingMs: oldest === Infinity ? undefined : Math.max(now - Math.floor(oldest), 0),
    nextDueInMs: next && Math.floor(next) - now,
    isBusy: oldest < Infinity || sql.get(active, flow) !== undefined,
    isPaused: isPaused(rows, flow),
  };
}
