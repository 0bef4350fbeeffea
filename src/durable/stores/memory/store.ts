import type { Clock } from '../../../core/clock';
import { messageOf } from '../../../core/describe';
import { invalidOption } from '../../../core/options';
import type { TransportSettings } from '../../engine/options';
import type { Claimed, ClaimRequest } from '../../store/claims';
import type { PageRequest } from '../../store/filters';
import type { Claim, FoundRow, RowState } from '../../store/rows';
import type { Store, StoreHost } from '../../store/store';
import type { Transactions } from '../../store/transactions';
import type { Database } from './database';
import { byArrival, type MemoryRow } from './queue';

const MAX_KEYLESS = 200;

export interface MemoryStoreParts {
  readonly database: Database;
  readonly settings: TransportSettings;
  readonly transactions: Transactions;
  /** Leases do not follow the database's time, which a test may move on by days while an attempt runs. */
  readonly leaseClock: Clock;
}

/** One bus's view of a database in memory. It is the reference for what every store must do. */
/* eslint-disable @typescript-eslint/require-await -- a store answers with promises, and its errors are rejections */
export function memoryStore(
  { database, settings, transactions, leaseClock }: MemoryStoreParts,
  host: StoreHost,
): Store {
  const { records } = database;
  return {
    description: 'the transport in memory',
    grouping: { pulses: 1000, bytes: Infinity, calls: 1 },
    transactions,
    open: async () => void database.hosts.add(host),
    close: async () => void database.hosts.delete(host),
    faultOf: (error) => ({ kind: 'refused', cause: new Error(messageOf(error)) }),

    add: async (pulses) => pulses.map((pulse) => database.add(pulse, settings.duplicateWindowMs)),
    claim: async (request) => claim(database, request, leaseClock.now()),
    settle: async (all) => all.map((one) => database.settle(one, settings.maxDeadLetters)),

    renew: async (claims, leaseMs) =>
      claims.map((claim) => {
        const row = database.heldRow(claim);
        if (!row) return 'lost';
        row.leaseEndsAt = leaseClock.now() + leaseMs;
        return row.ending === 'cancelled' ? 'cancelled' : 'held';
      }),

    async recover(flows, held) {
      const spared = new Set(held.map((claim) => database.heldRow(claim)));
      const lapsed = flows
        .flatMap((flow) => [...database.queue(flow).running])
        .filter((row) => row.leaseEndsAt <= leaseClock.now() && !spared.has(row));
      for (const row of lapsed) {
        const progress = { ...row.progress, redeliveries: row.progress.redeliveries + 1 };
        const state = progress.attempts > 0 ? 'retrying' : 'waiting';
        if (row.ending) database.end(row, row.ending);
        else database.update(row, { state, progress, token: undefined });
      }
      return lapsed.filter(({ ending }) => !ending).length;
    },

    glance: async (flows) =>
      flows.map((flow) => {
        const { due, scheduled, running } = database.queue(flow);
        const [oldest, next, now] = [due.items[0], scheduled.items[0], database.now()];
        return {
          oldestWaitingMs: oldest && now - oldest.dueAt,
          nextDueInMs: next && Math.max(next.dueAt - now, 0),
          isBusy:
            !!oldest ||
            running.size > 0 ||
            scheduled.items.some(({ state }) => state !== 'delayed'),
          isPaused: database.flows.get(flow)?.isPaused ?? false,
        };
      }),

    counts: async (flows) =>
      flows.map((flow) => {
        const counts: Record<RowState, number> = {
          delayed: 0,
          waiting: 0,
          retrying: 0,
          running: 0,
          dead: 0,
        };
        for (const { state } of database.queue(flow).rows.values()) counts[state]++;
        return counts;
      }),

    async find(filter, request) {
      const rest = rowsAfter(database.select(filter), request);
      const rows = upToBytes(rest.slice(0, request.limit), request.bytes).map(foundRowOf);
      return { rows, next: rows.length < rest.length ? rows.at(-1)!.position : undefined };
    },

    count: async (filter) => ({ count: database.select(filter).length, next: undefined }),

    async change({ filter, action }, request) {
      const rest = rowsAfter(database.select(filter), request);
      const rows = rest.slice(0, request.limit);
      const next = rows.length < rest.length ? String(positionOf(rows.at(-1)!)) : undefined;
      return { count: rows.filter((row) => database.act(row, action)).length, next };
    },

    directory: async () => ({
      now: database.now(),
      flows: [...database.flows].map(([name, { renamedTo, subscriptions }]) => ({
        name,
        renamedTo,
        subscriptions: [...subscriptions.values()],
        olderConsumers: 0,
      })),
    }),

    async register(flows) {
      for (const { flow, subscribesTo, keyField } of flows) {
        const { subscriptions } = database.flow(flow);
        for (const type of subscribesTo)
          subscriptions.set(type, { type, keyField, revision: database.nextSerial() });
      }
    },

    async unsubscribe(flow, ended) {
      const { subscriptions } = database.flow(flow);
      for (const { type, revision } of ended)
        if (subscriptions.get(type)?.revision === revision) subscriptions.delete(type);
    },

    async setPaused(flow, isPaused) {
      database.flow(flow).isPaused = isPaused;
      database.notify('changed', flow);
    },

    async rename(from, to) {
      const [former, flow] = [database.flow(from), database.flow(to)];
      for (const name of [from, ...database.formerNamesOf(from)])
        database.flow(name).renamedTo = to;
      for (const [type, subscription] of former.subscriptions)
        if (!flow.subscriptions.has(type)) flow.subscriptions.set(type, subscription);
      Object.assign(flow, { renamedTo: undefined, isPaused: flow.isPaused || former.isPaused });
      former.isPaused = false;
      former.subscriptions.clear();
      database.move(from, to);
      return false;
    },

    async forget(flow) {
      database.flows.delete(flow);
      if (database.queue(flow).rows.size > 0) database.flow(flow);
    },

    readRecords: async (space, keys) => keys.map((key) => records.read(space, key)),

    async listRecords(filter, { limit, after }) {
      const rest = records.list(filter).filter(({ key }) => after === undefined || key > after);
      const page = rest.slice(0, limit);
      return { records: page, next: rest.length > limit ? page.at(-1)!.key : undefined };
    },

    countRecords: async (filter) => records.list(filter).length,
    writeRecords: async (writes) => writes.map((write) => records.write(write, write.ifRevision)),

    async cleanUp() {
      records.cleanUp();
      return false;
    },
  };
}

function claim(database: Database, request: ClaimRequest, leaseNow: number): Claimed {
  const { flow, count, bytes, leaseMs, needsKeys, skip } = request;
  if (database.flows.get(flow)?.isPaused) return { claims: [], hasMore: false };
  const queue = database.queue(flow);
  const keyless = needsKeys ? upToBytes(queue.keyless.items.slice(0, MAX_KEYLESS), bytes) : [];
  const found: MemoryRow[] = [];
  for (const row of queue.ready.items) {
    if (keyless[0] && byArrival(row, keyless[0]) >= 0) continue;
    if (skip.some(({ type, fromVersion }) => row.type === type && row.version >= fromVersion))
      continue;
    if (found.push(row) > count) break;
  }
  const claims = upToBytes(found.slice(0, count), bytes).map((row): Claim => {
    const token = String(database.nextSerial());
    database.update(row, {
      state: 'running',
      holdsKey: true,
      token,
      leaseEndsAt: leaseNow + leaseMs,
    });
    return { ...row.progress, id: String(row.id), text: row.text, flow, token };
  });
  return {
    claims,
    hasMore: claims.length < found.length,
    keyless: keyless.map(({ id, text }) => ({ id: String(id), text })),
  };
}

/** The first items, up to the one whose text passes `bytes`. */
export function upToBytes<T extends { readonly text: string }>(
  items: readonly T[],
  bytes: number,
): T[] {
  let total = 0;
  const last = items.findIndex(({ text }) => (total += Buffer.byteLength(text)) > bytes);
  return last < 0 ? [...items] : items.slice(0, last + 1);
}

function positionOf({ state, serial, id }: MemoryRow): number {
  return state === 'dead' ? serial : id;
}

function rowsAfter(
  rows: MemoryRow[],
  { after, newestFirst }: PageRequest & { newestFirst?: boolean },
): MemoryRow[] {
  if (newestFirst) rows.reverse();
  if (after === undefined) return rows;
  if (!/^\d+$/.test(after))
    throw invalidOption('The page', '"after" is no position that "next" gave.');
  return rows.filter((row) => (positionOf(row) - Number(after)) * (newestFirst ? -1 : 1) > 0);
}

function foundRowOf(row: MemoryRow): FoundRow {
  const { id, text, state, tag, sentAt, dueAt, progress } = row;
  return {
    ...progress,
    id: String(id),
    text,
    state,
    tag,
    sentAt,
    dueAt,
    position: String(positionOf(row)),
  };
}
