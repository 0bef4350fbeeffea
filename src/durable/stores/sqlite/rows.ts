// The steps in a row's life that sends, claims and changes share.
import {
  NO_KEY,
  RECEIPT_TYPE,
  type Added,
  type NewPulse,
  type Receipt,
  type Row,
  type RowState,
  type Target,
} from '../../store/rows';
import { IN_LIST, listOf, type Connection } from './connection';
import { IN_LINE } from './format';
import type { Settings } from './options';

/** How many rows one step of unbounded work takes, so that it holds the thread and the lock briefly. */
export const STEP = 1000;

/** Orders rows within one millisecond. A `due_at` holds this fraction exactly. */
export const TICK = 2 ** -10;

/** The values of the column `hold`, by which a key's line is ordered first. */
export const Hold = { none: 0, key: 1, running: 2 } as const;

/** What a row's next step depends on. */
export interface Head {
  readonly id: number;
  readonly flow: string;
  readonly state: RowState;
  readonly key: string | undefined;
  readonly hold: number;
  readonly token: string | undefined;
  readonly ending: 'cancelled' | 'handled' | undefined;
  readonly attempts: number;
  readonly owner: string | undefined;
}

export const HEAD = 'id, flow, state, key, hold, token, ending, attempts, owner';

/** The columns that `rowOf` reads. */
export const BODY = 'id, text, attempts, redeliveries, postponed, is_throttled, reason, stack';

export interface Body extends Pick<Row, 'text' | 'attempts' | 'redeliveries' | 'postponed'> {
  readonly id: number;
  readonly is_throttled: number;
  readonly reason: string | undefined;
  readonly stack: string | undefined;
}

export function rowOf(body: Body): Row {
  const { id, text, attempts, redeliveries, postponed, reason, stack } = body;
  const failure = reason === undefined ? undefined : { reason, stack };
  const isThrottled = body.is_throttled === 1;
  return { id: String(id), text, attempts, redeliveries, postponed, isThrottled, failure };
}

/** The rows, as one transaction sees them. */
export class Rows {
  readonly now = Date.now();
  /** A row is due if its `due_at` is below this, since a fraction only orders it within a millisecond. */
  readonly dueBefore = this.now + 1;
  /** Puts a row behind those that are due in this millisecond. */
  readonly back = this.now + 0.5;
  /** The flows to be told, once the transaction has committed. */
  readonly notices = { due: new Set<string>(), changed: new Set<string>() };
  #renames: Map<string, string> | undefined;

  constructor(
    readonly sql: Connection,
    readonly settings: Pick<Settings, 'duplicateWindowMs' | 'maxDeadLetters'>,
  ) {}

  head(id: string | number): Head | undefined {
    return this.sql.get(`SELECT ${HEAD} FROM pulsebus_row WHERE id = ?`, +id);
  }

  /** The flow that has taken over from each renamed one. */
  get renames(): ReadonlyMap<string, string> {
    return (this.#renames ??= new Map(
      this.sql
        .all<{ name: string; renamed_to: string }>(
          'SELECT name, renamed_to FROM pulsebus_flow WHERE renamed_to IS NOT NULL',
        )
        .map(({ name, renamed_to }) => [name, renamed_to]),
    ));
  }

  formerNamesOf(flow: string): string[] {
    return [...this.renames].flatMap(([from, to]) => (to === flow ? [from] : []));
  }

  /** Each flow that takes the pulse, once, under its present name. */
  #targetsOf({ targets, publish }: NewPulse): Target[] {
    const all = [...targets];
    let keys: Readonly<Record<string, string>> | undefined;
    const subscriptions = publish
      ? this.sql.all<{ flow: string; key_field: string | undefined }>(
          `SELECT flow, key_field FROM pulsebus_subscription WHERE type ${IN_LIST} ORDER BY revision DESC`,
          listOf(publish.types),
        )
      : [];
    for (const { flow, key_field: field } of subscriptions) {
      if (field === undefined) all.push({ flow });
      else
        all.push({
          flow,
          key: Object.hasOwn((keys ??= publish!.keys()), field) ? keys[field] : NO_KEY,
        });
    }
    const byFlow = new Map<string, Target>();
    for (const { flow: name, key } of all) {
      const flow = this.renames.get(name) ?? name;
      if (!byFlow.has(flow)) byFlow.set(flow, { flow, key });
    }
    return [...byFlow.values()];
  }

  add(pulse: NewPulse): Added {
    const targets = this.#targetsOf(pulse);
    let duplicates = 0;
    for (const target of targets) {
      if (this.#isDuplicate(target.flow, pulse.duplicateId)) duplicates++;
      else this.#insert(pulse, target);
    }
    return { flows: targets.length, duplicates };
  }

  /** Deletes a row, and passes its key on. */
  remove(row: Head, end: 'handled' | 'cancelled'): void {
    this.sendReceipt(row, end);
    this.sql.run('DELETE FROM pulsebus_row WHERE id = ?', row.id);
    this.advance(row);
  }

  sendReceipt({ id, flow, owner }: Head, end: Receipt['end']): void {
    if (owner === undefined) return;
    const ended = this.sql.get<
      Record<'to' | 'key' | 'pulseId' | 'correlationId' | 'text', string> & { reason?: string }
    >(
      `SELECT receipt_flow AS "to", receipt_key AS key, pulse_id AS pulseId,
         correlation_id AS correlationId, text, reason
       FROM pulsebus_row WHERE id = ? AND (of_success OR ?)`,
      id,
      end !== 'handled',
    );
    if (!ended) return;
    const { to, key, pulseId, correlationId, text, reason } = ended;
    this.add({
      text: JSON.stringify({ owner, end, flow, text, reason } satisfies Receipt),
      type: RECEIPT_TYPE,
      version: 1,
      pulseId,
      duplicateId: undefined,
      correlationId,
      priority: 0,
      delayMs: 0,
      targets: [{ flow: to, key }],
    });
  }

  /**
   * Makes the first row of a key ready, and gives its id. A row may be ready and not first, since a
   * claim checks that, and only then sets it behind.
   */
  advance({ flow, key }: Pick<Head, 'flow' | 'key'>): number | undefined {
    if (key === undefined) return undefined;
    const first = this.sql.get<{ id: number; stage: string }>(
      `SELECT id, stage FROM pulsebus_row INDEXED BY pulsebus_row_line
       WHERE flow = ? AND key = ? AND ${IN_LINE} ORDER BY hold DESC, due_at, id LIMIT 1`,
      flow,
      key,
    );
    if (first?.stage === 'behind') {
      this.sql.run(`UPDATE pulsebus_row SET stage = 'ready' WHERE id = ?`, first.id);
      this.notices.due.add(flow);
    }
    return first?.id;
  }

  /** When the last row that waits for a key became due. */
  endOfLine(flow: string, key: string | undefined): number | undefined {
    if (key === undefined) return undefined;
    return this.sql.value(
      `SELECT max(due_at) FROM pulsebus_row INDEXED BY pulsebus_row_line
       WHERE flow = ? AND key = ? AND hold = 0 AND ${IN_LINE}`,
      flow,
      key,
    );
  }

  /** When the first row of a stage is due. */
  firstDueAt(flow: string, stage: string): number | undefined {
    const query = 'SELECT min(due_at) FROM pulsebus_row WHERE flow = ? AND stage = ?';
    return this.sql.value(query, flow, stage);
  }

  /** Makes ready some rows that have fallen due. Gives when the first that it had to leave was due. */
  promote(flow: string): number {
    const firstLeft = (): number => {
      const dueAt = this.firstDueAt(flow, 'later') ?? Infinity;
      return dueAt < this.dueBefore ? dueAt : Infinity;
    };
    if (firstLeft() === Infinity) return Infinity;
    this.sql.run(
      `UPDATE pulsebus_row SET stage = 'ready', state = iif(state = 'delayed', 'waiting', state)
       WHERE id IN (SELECT id FROM pulsebus_row WHERE flow = ? AND stage = 'later' AND due_at < ?
                    ORDER BY due_at, id LIMIT ${STEP})`,
      flow,
      this.dueBefore,
    );
    return firstLeft();
  }

  /** Other processes learn of it from the counter, so that they need not look after every commit. */
  announceChange(flow: string): void {
    this.sql.run('UPDATE pulsebus_format SET notices = notices + 1');
    this.notices.changed.add(flow);
  }

  /** Records the id, if the flow has not had it. */
  #isDuplicate(flow: string, id: string | undefined): boolean {
    if (id === undefined) return false;
    const { sql, now } = this;
    const had = 'SELECT 1 FROM pulsebus_duplicate WHERE flow = ? AND id = ? AND expires_at > ?';
    if (this.formerNamesOf(flow).some((former) => sql.get(had, former, id, now))) return true;
    return !sql.run(
      `INSERT INTO pulsebus_duplicate VALUES (?, ?, ?)
       ON CONFLICT DO UPDATE SET expires_at = excluded.expires_at WHERE expires_at <= ?`,
      flow,
      id,
      now + this.settings.duplicateWindowMs,
      now,
    );
  }

  #insert(pulse: NewPulse, { flow, key }: Target): void {
    const { delayMs, receipt } = pulse;
    const last = delayMs > 0 ? undefined : this.endOfLine(flow, key);
    this.sql.run(
      `INSERT INTO pulsebus_row (flow, state, stage, due_at, priority, key, sent_at, type, version,
         pulse_id, correlation_id, tag, owner, receipt_flow, receipt_key, of_success, when_dead, text)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      flow,
      delayMs > 0 ? 'delayed' : 'waiting',
      delayMs > 0 ? 'later' : last === undefined ? 'ready' : 'behind',
      // A key keeps its order even if the machine's clock is set back.
      Math.max(this.now + delayMs, last ?? 0),
      pulse.priority,
      key,
      this.now,
      pulse.type,
      pulse.version,
      pulse.pulseId,
      pulse.correlationId,
      pulse.tag,
      receipt?.owner,
      receipt?.flow,
      receipt?.key,
      receipt?.ofSuccess,
      receipt?.whenDead,
      pulse.text,
    );
    this.notices[delayMs > 0 ? 'changed' : 'due'].add(flow);
  }
}
