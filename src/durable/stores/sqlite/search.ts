// Finds, counts and changes rows by a filter. Each call reads a bounded number of them.
import { invalidOption } from '../../../core/options';
import type {
  Action,
  Change,
  Continued,
  Counts,
  FindRequest,
  PageRequest,
  RowFilter,
} from '../../store/filters';
import type { FoundRow, RowState } from '../../store/rows';
import { IN_LIST, listOf, type Value } from './connection';
import { BODY, rowOf, STEP, TICK, type Body, type Rows } from './rows';

/** A piece of SQL, and the values of its parameters. */
type Clause = readonly [string, ...Value[]];

/** A row's place in a listing. `at` is when it died, and 0 for one that is not dead. */
interface Place {
  readonly at: number;
  readonly id: number;
}

const positionOf = ({ at, id }: Place): string => `${at}:${id}`;

export function invalidPosition(): Error {
  return invalidOption('page', '"after" takes the "next" of an earlier page of the same listing.');
}

function placeOf(position: string): Place {
  const [, at, id] = /^(\d{1,15}(?:\.\d+)?):(\d{1,15})$/.exec(position) ?? [];
  if (!at || !id) throw invalidPosition();
  return { at: +at, id: +id };
}

/** A delayed row is waiting once it is due, though its column changes only when it is promoted. */
const STATE = `iif(state = 'delayed' AND due_at < ?, 'waiting', state)`;
const FALLEN_DUE = `stage = 'later' AND due_at < ? AND state = 'delayed'`;

/** The indexed ranges that together hold every match. */
function rangesOf({ dueBefore }: Rows, filter: RowFilter): Clause[] {
  const { ids, states } = filter;
  const by = (index: string): string => `INDEXED BY pulsebus_row_${index} WHERE`;
  if (ids) {
    const numbers = ids.filter((id) => /^[1-9]\d{0,14}$/.test(id)).map(Number);
    return [[`NOT INDEXED WHERE id ${IN_LIST}`, listOf(numbers)]];
  }
  const columns = { pulse_id: filter.pulseId, tag: filter.tag, owner: filter.owner };
  for (const [column, value] of Object.entries(columns))
    if (value !== undefined) return [[`${by(column)} ${column} = ?`, value]];
  if (states.includes('dead')) return [[`${by('stage')} stage = 'dead'`]];
  const ranges = [...new Set(states)].map((state): Clause => [`${by('state')} state = ?`, state]);
  if (states.includes('waiting') && !states.includes('delayed'))
    ranges.push([`${by('stage')} ${FALLEN_DUE}`, dueBefore]);
  return ranges;
}

function conditionsOf(filter: RowFilter): Clause[] {
  const { types, states, holdsKey, isUnguarded } = filter;
  const clauses: Clause[] = [
    [`type ${IN_LIST}`, types && listOf(types)],
    [`id ${IN_LIST}`, filter.ids && listOf(filter.ids.map(Number))],
    ['pulse_id = ?', filter.pulseId],
    ['correlation_id = ?', filter.correlationId],
    ['tag = ?', filter.tag],
    [`${states.includes('dead') ? 'CAST(due_at AS INTEGER)' : 'sent_at'} < ?`, filter.before],
    ['key = ?', filter.key],
    ['owner = ?', filter.owner],
    ['(hold > 0 AND key IS NOT NULL) = ?', holdsKey],
    [`(when_dead IS NOT 'guarded') = ?`, isUnguarded],
  ];
  return clauses.filter(([, value]) => value !== undefined);
}

function search(
  rows: Rows,
  filter: RowFilter,
  { limit, after, newestFirst }: PageRequest & Pick<FindRequest, 'newestFirst'>,
): Continued & { places: Place[] } {
  const isDead = filter.states.includes('dead');
  const [beyond, direction, sign] = isDead && newestFirst ? ['<', 'DESC', -1] : ['>', 'ASC', 1];
  const from = after === undefined ? { at: -sign * 2 ** 52, id: 0 } : placeOf(after);
  const narrowing = conditionsOf(filter);
  const conditions: Clause[] = [
    [`ending IS NULL AND ${STATE} ${IN_LIST}`, rows.dueBefore, listOf(filter.states)],
    ...narrowing,
  ];
  const window = narrowing.length > 0 ? STEP : Math.min(limit + 1, STEP);
  const seen = rangesOf(rows, filter)
    .flatMap(([range, ...values]) =>
      rows.sql.all<Place & { matches: number }>(
        `SELECT id, ${isDead ? 'due_at' : 0} AS at,
           ${conditions.map(([text]) => text).join(' AND ')} AS matches
         FROM pulsebus_row ${range} AND flow = ?
           AND ${isDead ? `(due_at, id) ${beyond} (?, ?)` : 'id > ?'}
         ORDER BY ${isDead ? `due_at ${direction},` : ''} id ${direction} LIMIT CAST(? AS INTEGER)`,
        ...conditions.flatMap(([, ...values]) => values),
        ...values,
        filter.flow,
        ...(isDead ? [from.at, from.id] : [from.id]),
        window,
      ),
    )
    .sort((a, b) => sign * (a.at - b.at || a.id - b.id))
    .slice(0, window);
  const places = seen.filter(({ matches }) => matches);
  const last = places.length > limit ? places[limit - 1] : seen[window - 1];
  return { places: places.slice(0, limit), next: last && positionOf(last) };
}

export function find(
  rows: Rows,
  filter: RowFilter,
  page: FindRequest,
): Continued & { rows: FoundRow[] } {
  const { places, next } = search(rows, filter, page);
  const found: FoundRow[] = [];
  let bytes = 0;
  for (const place of places) {
    if (found.length > 0 && bytes > page.bytes)
      return { rows: found, next: found.at(-1)!.position };
    const body = rows.sql.get<Body & Pick<FoundRow, 'state' | 'tag' | 'sentAt' | 'dueAt'>>(
      `SELECT ${BODY}, ${STATE} AS state, tag, sent_at AS sentAt, due_at AS dueAt
       FROM pulsebus_row WHERE id = ?`,
      rows.dueBefore,
      place.id,
    )!;
    const { state, tag, sentAt } = body;
    const dueAt = Math.floor(body.dueAt);
    found.push({ ...rowOf(body), state, tag, sentAt, dueAt, position: positionOf(place) });
    bytes += Buffer.byteLength(body.text);
  }
  return { rows: found, next };
}

export function counts({ sql, dueBefore }: Rows, flow: string): Counts {
  const all = { delayed: 0, waiting: 0, retrying: 0, running: 0, dead: 0 };
  const stored = 'SELECT state, count FROM pulsebus_count WHERE flow = ?';
  for (const { state, count } of sql.all<{ state: RowState; count: number }>(stored, flow))
    all[state] = count;
  const where =
    'SELECT count(*) FROM pulsebus_row INDEXED BY pulsebus_row_stage WHERE flow = ? AND';
  const due = sql.value<number>(`${where} ${FALLEN_DUE}`, flow, dueBefore)!;
  return { ...all, delayed: all.delayed - due, waiting: all.waiting + due };
}

export function count(
  rows: Rows,
  filter: RowFilter,
  after?: string,
): Continued & { count: number } {
  const { flow, states } = filter;
  if (after !== undefined || conditionsOf(filter).length > 0) {
    const { places, next } = search(rows, filter, { limit: STEP, after });
    return { count: places.length, next };
  }
  const ending = rows.sql.value<number>(
    `SELECT count(*) FROM pulsebus_row WHERE flow = ? AND state = 'running' AND ending IS NOT NULL`,
    flow,
  )!;
  const all = { ...counts(rows, flow) };
  all.running -= ending;
  return {
    count: [...new Set(states)].reduce((sum, state) => sum + all[state], 0),
    next: undefined,
  };
}

export function change(
  rows: Rows,
  { filter, action }: Change,
  page: PageRequest,
): Continued & { count: number } {
  const { places, next } = search(rows, filter, page);
  return { count: places.filter(({ id }) => act(rows, id, action)).length, next };
}

/** Gives whether the row counts as changed. */
function act(rows: Rows, id: number, action: Action): boolean {
  const { sql } = rows;
  const row = rows.head(id)!;
  const update = (set: string, where: string, ...values: Value[]): boolean =>
    sql.run(`UPDATE pulsebus_row SET ${set} WHERE ${where} AND id = ?`, ...values, id) > 0;
  const makeReady = `stage = 'ready', state = iif(state = 'retrying', state, 'waiting')`;
  rows.notices.due.add(row.flow);
  switch (action.kind) {
    case 'cancel':
      if (row.state !== 'running') return (rows.remove(row, 'cancelled'), true);
      rows.announceChange(row.flow);
      return update(`ending = 'cancelled'`, 'true');
    case 'run-now':
      return update(
        `${makeReady}, due_at = ?`,
        `stage = 'later' AND due_at >= ?`,
        rows.back,
        rows.dueBefore,
      );
    case 'restore':
      return update(`${makeReady}, due_at = sent_at`, `state = 'delayed'`);
    case 'recall': {
      const isDeleted = sql.run(
        `DELETE FROM pulsebus_row WHERE id = ? AND state <> 'running' AND attempts + redeliveries + postponed = 0`,
        id,
      );
      rows.advance(row);
      return !isDeleted && update('of_success = 1', 'true');
    }
    case 'replay': {
      if (row.state !== 'dead') return false;
      const { text, type, version, key = row.key } = action.replacement ?? {};
      const hold = key === row.key ? row.hold : 0;
      const dueAt = hold
        ? rows.now
        : Math.max(rows.back, (rows.endOfLine(row.flow, key) ?? 0) + TICK);
      update(
        `${makeReady}, due_at = ?, hold = ?, key = ?, text = coalesce(?, text), type = coalesce(?, type),
         version = coalesce(?, version), attempts = 0, redeliveries = 0, postponed = 0, is_throttled = 0,
         token = NULL, reason = NULL, stack = NULL`,
        'true',
        ...[dueAt, hold, key, text, type, version],
      );
      rows.advance(row);
      return true;
    }
  }
}
