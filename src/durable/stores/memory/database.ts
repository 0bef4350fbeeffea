import { PROCESSES } from '../../engine/fleet/presence';
import type { Settled, Settlement } from '../../store/claims';
import type { Subscription } from '../../store/directory';
import type { Action, RowFilter } from '../../store/filters';
import {
  NO_KEY,
  RECEIPT_TYPE,
  type Added,
  type Claim,
  type NewPulse,
  type Progress,
  type Receipt,
} from '../../store/rows';
import type { StoreHost } from '../../store/store';
import { Queue, type MemoryRow } from './queue';
import { Records } from './records';

const NO_PROGRESS: Progress = { attempts: 0, redeliveries: 0, postponed: 0, isThrottled: false };
const FIRST_DRAFT_SERIAL = 2 ** 52;

interface MemoryFlow {
  isPaused: boolean;
  renamedTo: string | undefined;
  readonly subscriptions: Map<string, Subscription>;
}

/** What the buses of one `memoryTransport` share, as they would a server. */
export class Database {
  readonly flows = new Map<string, MemoryFlow>();
  readonly queues = new Map<string, Queue>();
  readonly records: Records;
  readonly logs = new Map<string, Map<number, string>>();
  readonly hosts = new Set<StoreHost>();
  /** Numbers the rows, their claims and their deaths. */
  #serial = 0;
  readonly #queueOfRow = new Map<number, string>();

  /** @param realNow For the records of running buses, which must not seem dead when a test moves `now`. */
  constructor(
    readonly now: () => number,
    realNow = now,
  ) {
    this.records = new Records((space) => (space === PROCESSES ? realNow() : now()));
  }

  nextSerial(): number {
    return ++this.#serial;
  }

  flow(name: string): MemoryFlow {
    if (!this.flows.has(name))
      this.flows.set(name, { isPaused: false, renamedTo: undefined, subscriptions: new Map() });
    return this.flows.get(name)!;
  }

  queue(name: string): Queue {
    if (!this.queues.has(name)) this.queues.set(name, new Queue(this.now));
    return this.queues.get(name)!.catchUp();
  }

  notify(notice: 'due' | 'changed', flow: string): void {
    // The bus that caused it may be in the middle of a step.
    for (const host of this.hosts) void Promise.resolve().then(() => host.notify(notice, flow));
  }

  /** An empty database, for the rows that only their own transaction sees. No id is in both. */
  draft(): Database {
    const draft = new Database(this.now);
    draft.#serial = FIRST_DRAFT_SERIAL;
    return draft;
  }

  /** @param into A draft, which takes the rows in place of this database. */
  add(pulse: NewPulse, windowMs: number, into: Database = this): Added {
    const { duplicateId: id } = pulse;
    const targets = this.#targetsOf(pulse);
    let duplicates = 0;
    for (const [flow, key] of targets) {
      const names = [flow, ...this.formerNamesOf(flow)];
      const isSentIn = ({ records }: Database): boolean =>
        id !== undefined && names.some((name) => records.read(`sent ${name}`, id));
      if (isSentIn(this) || isSentIn(into)) duplicates++;
      else {
        if (id !== undefined)
          into.records.write({ space: `sent ${flow}`, key: id, text: '', expiresInMs: windowMs });
        into.#insert(flow, key, pulse);
      }
    }
    return { flows: targets.size, duplicates };
  }

  formerNamesOf(flow: string): string[] {
    return [...this.flows].flatMap(([name, { renamedTo }]) => (renamedTo === flow ? name : []));
  }

  move(from: string, to: string): void {
    for (const row of [...this.queue(from).rows.values()]) {
      this.queue(from).delete(row);
      this.queue(to).add(row);
      this.#queueOfRow.set(row.id, to);
      this.notify('due', to);
    }
  }

  rowOf({ id }: Pick<Claim, 'id'>): MemoryRow | undefined {
    return this.queues.get(this.#queueOfRow.get(Number(id))!)?.rows.get(Number(id));
  }

  /** The row of a claim that still holds. */
  heldRow(claim: Claim): MemoryRow | undefined {
    const row = this.rowOf(claim);
    return row?.state === 'running' && row.token === claim.token ? row : undefined;
  }

  update(row: MemoryRow, changes: Partial<MemoryRow>): void {
    const flow = this.#queueOfRow.get(row.id)!;
    this.queues.get(flow)!.update(row, changes);
    const isDue = row.dueAt <= this.now() && row.ending === undefined;
    if (row.state !== 'running' || !isDue) this.notify(isDue ? 'due' : 'changed', flow);
  }

  settle({ claim, next, progress, evenIfLate }: Settlement, maxDeadLetters: number): Settled {
    const row = this.rowOf(claim);
    if (!row) return 'lost';
    const isHolder = row.token === claim.token;
    if (isHolder && row.state !== 'running') return 'applied';
    if (next.state === 'handled') {
      if (!isHolder && !evenIfLate) return 'lost';
      if (isHolder || row.state !== 'running') this.end(row, 'handled');
      else this.update(row, { ending: 'handled' });
      return isHolder ? 'applied' : 'late';
    }
    if (isHolder && row.ending) {
      this.end(row, row.ending);
      return row.ending === 'cancelled' ? 'cancelled' : 'lost';
    }
    const isFree = row.state !== 'running' && row.state !== 'dead';
    if (!isHolder && !(evenIfLate && isFree && row.progress.attempts < progress.attempts))
      return 'lost';
    const { attempts, redeliveries, postponed, isThrottled, failure } = progress;
    const kept = {
      token: claim.token,
      progress: { attempts, redeliveries, postponed, isThrottled, failure },
    };
    if (next.state === 'dead') {
      const serial = this.nextSerial();
      this.update(row, {
        ...kept,
        state: 'dead',
        dueAt: this.now(),
        serial,
        holdsKey: next.holdsKey ?? false,
      });
      this.#sendReceipt(row, 'dead');
      this.#trim(this.queue(this.#queueOfRow.get(row.id)!), maxDeadLetters);
    } else {
      const dueAt = next.delayMs === undefined ? row.dueAt : this.now() + next.delayMs;
      const isFreed = next.state === 'delayed' && next.freesKey;
      this.update(row, {
        ...kept,
        state: next.state,
        dueAt,
        ...(isFreed && { holdsKey: false, arrivedAt: dueAt }),
      });
    }
    return isHolder ? 'applied' : 'late';
  }

  /** Deletes a row. With no `end`, it sends no receipt. */
  end(row: MemoryRow, end?: Receipt['end']): void {
    const flow = this.#queueOfRow.get(row.id)!;
    if (end) this.#sendReceipt(row, end);
    this.queues.get(flow)!.delete(row);
    this.#queueOfRow.delete(row.id);
    if (row.key !== undefined) this.notify('due', flow);
  }

  /** In the order of their positions. */
  select(filter: RowFilter): MemoryRow[] {
    const { flow, states, ids, types, before = Infinity, owner, isUnguarded } = filter;
    const queue = this.queue(flow);
    const rows =
      states[0] === 'dead'
        ? queue.dead.items
        : [...queue.rows.values()].sort((a, b) => a.id - b.id);
    const fields = (['pulseId', 'correlationId', 'tag', 'key', 'holdsKey'] as const).filter(
      (name) => filter[name] !== undefined,
    );
    return rows.filter(
      (row) =>
        states.includes(row.state) &&
        row.ending === undefined &&
        fields.every((name) => row[name] === filter[name]) &&
        (ids?.includes(String(row.id)) ?? true) &&
        (types?.includes(row.type) ?? true) &&
        (row.state === 'dead' ? row.dueAt : row.sentAt) < before &&
        (owner === undefined || row.receipt?.owner === owner) &&
        !(isUnguarded && row.receipt?.whenDead === 'guarded'),
    );
  }

  /** Gives whether the row counts as changed. */
  act(row: MemoryRow, action: Action): boolean {
    const now = this.now();
    const { state, holdsKey, progress } = row;
    switch (action.kind) {
      case 'cancel':
        if (state === 'running') this.update(row, { ending: 'cancelled' });
        else this.end(row, 'cancelled');
        return true;
      case 'run-now':
        if (state === 'running' || row.dueAt <= now) return false;
        this.update(row, { dueAt: now, arrivedAt: Math.min(row.arrivedAt, now) });
        return true;
      case 'replay': {
        const { key = row.key, ...replacement } = action.replacement ?? {};
        const place = holdsKey
          ? { dueAt: row.arrivedAt }
          : { dueAt: now, arrivedAt: now, serial: this.nextSerial() };
        this.update(row, {
          ...replacement,
          ...place,
          key,
          state: 'waiting',
          progress: NO_PROGRESS,
          token: undefined,
        });
        return true;
      }
      case 'restore':
        if (state === 'delayed') this.update(row, { dueAt: row.sentAt, arrivedAt: row.sentAt });
        return state === 'delayed';
      case 'recall': {
        const hasBegun =
          state === 'running' || progress.attempts + progress.redeliveries + progress.postponed > 0;
        if (hasBegun)
          this.update(row, { receipt: row.receipt && { ...row.receipt, ofSuccess: true } });
        else this.end(row);
        return hasBegun;
      }
    }
  }

  /** Each flow that gets the pulse, with its key there. */
  #targetsOf({ targets, publish }: NewPulse): Map<string, string | undefined> {
    const found = new Map<string, string | undefined>();
    const add = (name: string, key: string | undefined): void => {
      const flow = this.flows.get(name)?.renamedTo ?? name;
      if (!found.has(flow)) found.set(flow, key);
    };
    for (const { flow, key } of targets) add(flow, key);
    if (!publish) return found;
    const keys = new Map(Object.entries(publish.keys()));
    for (const [flow, { subscriptions }] of this.flows)
      for (const { keyField } of publish.types.flatMap((type) => subscriptions.get(type) ?? []))
        add(flow, keyField && (keys.get(keyField) ?? NO_KEY));
    return found;
  }

  #insert(flow: string, key: string | undefined, pulse: NewPulse): void {
    const { text, type, version, pulseId, correlationId, tag, priority, receipt, delayMs } = pulse;
    const [id, sentAt] = [this.nextSerial(), this.now()];
    const dueAt = sentAt + delayMs;
    this.flow(flow);
    this.#queueOfRow.set(id, flow);
    this.queue(flow).add({
      ...{ text, type, version, pulseId, correlationId, tag, priority, receipt },
      ...{ id, key, sentAt, dueAt, arrivedAt: dueAt, state: 'delayed', progress: NO_PROGRESS },
      ...{ holdsKey: false, serial: id, token: undefined, ending: undefined, leaseEndsAt: 0 },
    });
    this.notify(delayMs > 0 ? 'changed' : 'due', flow);
  }

  #sendReceipt(
    { id, receipt, text, progress, pulseId, correlationId }: MemoryRow,
    end: Receipt['end'],
  ): void {
    if (!receipt || (end === 'handled' && !receipt.ofSuccess)) return;
    const flow = this.#queueOfRow.get(id)!;
    const body: Receipt = {
      owner: receipt.owner,
      end,
      flow,
      text,
      reason: progress.failure?.reason,
    };
    const identity = {
      type: RECEIPT_TYPE,
      version: 1,
      pulseId,
      correlationId,
      duplicateId: undefined,
    };
    this.add(
      { ...identity, text: JSON.stringify(body), priority: 0, delayMs: 0, targets: [receipt] },
      0,
    );
  }

  #trim({ dead }: Queue, max: number): void {
    if (dead.items.length <= max) return;
    for (const row of dead.items.slice(0, -max))
      if (!row.holdsKey && row.receipt?.whenDead !== 'kept') this.end(row);
  }
}
