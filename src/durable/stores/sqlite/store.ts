import type { Store, StoreHost } from '../../store/store';
import { Access } from './access';
import { claim, glance, lapsed, mayClaim, renew, takeBack } from './claims';
import { addAll, cleanUp } from './clean-up';
import { CommitWatcher } from './commit-watcher';
import {
  directory,
  forget,
  isRenamed,
  register,
  rename,
  setPaused,
  unsubscribe,
} from './directory';
import { faultOf } from './faults';
import type { Settings } from './options';
import { countRecords, listRecords, readRecord, writeRecord } from './records';
import { change, count, counts, find } from './search';
import { settle } from './settling';
import { SqliteTransactions } from './transactions';

/** Each call is one transaction, which fails at once if another connection holds the lock. */
export function sqliteStore(settings: Settings, host: StoreHost): Store {
  const access = new Access(settings, host);
  const watcher = new CommitWatcher(host.id, access);
  const { source } = settings;
  return {
    description:
      typeof source === 'string' ? `SQLite at ${source}` : "the application's SQLite database",
    grouping: { pulses: 500, bytes: 4 * 2 ** 20, calls: 1 },
    transactions: new SqliteTransactions(access, watcher),
    faultOf,

    open: () => new Promise((resolve) => resolve(access.open())),
    close: () =>
      new Promise<void>((resolve) => {
        watcher.close();
        resolve(access.close());
      }).catch((err: unknown) => host.log.warn({ err }, 'Could not close the SQLite database')),

    add: (pulses, call) => access.write(call, (rows) => addAll(rows, pulses)),
    claim: (request, call) =>
      access
        .writeIf(
          call,
          (rows) => mayClaim(rows, request),
          (rows) => claim(rows, request),
        )
        .then((claimed) => claimed ?? { claims: [], hasMore: false }),
    settle: (settlements, call) =>
      access.write(call, (rows) => settlements.map((each) => settle(rows, each))),
    renew: (claims, leaseMs, call) =>
      access.write(call, (rows) => claims.map((each) => renew(rows, each, leaseMs))),
    recover: (flows, held, call) =>
      access
        .writeIf(
          call,
          (rows) => lapsed(rows, flows, held).length > 0,
          (rows) => lapsed(rows, flows, held).filter((row) => takeBack(rows, row)).length,
        )
        .then((count) => count ?? 0),
    glance: (flows) => access.read((rows) => flows.map((flow) => glance(rows, flow))),

    counts: (flows) => access.read((rows) => flows.map((flow) => counts(rows, flow))),
    find: (filter, page) => access.read((rows) => find(rows, filter, page)),
    count: (filter, after) => access.read((rows) => count(rows, filter, after)),
    change: (request, page, call) => access.write(call, (rows) => change(rows, request, page)),

    directory: () => access.read(directory),
    register: (flows, call) =>
      access.write(call, (rows) => flows.forEach((flow) => register(rows, flow))),
    unsubscribe: (flow, subscriptions, call) =>
      access.write(call, (rows) => subscriptions.forEach((each) => unsubscribe(rows, flow, each))),
    setPaused: (flow, isPaused, call) =>
      access.write(call, (rows) => setPaused(rows, flow, isPaused)),
    rename: (from, to, call) =>
      access
        .writeIf(
          call,
          (rows) => !isRenamed(rows, from, to),
          (rows) => rename(rows, from, to),
        )
        .then(Boolean),
    forget: (flow, call) => access.write(call, (rows) => forget(rows, flow)),

    readRecords: (space, keys) =>
      access.read((rows) => keys.map((key) => readRecord(rows, space, key))),
    listRecords: (filter, page) => access.read((rows) => listRecords(rows, filter, page)),
    countRecords: (filter) => access.read((rows) => countRecords(rows, filter)),
    writeRecords: (writes, call) =>
      access.write(call, (rows) => writes.map((write) => writeRecord(rows, write))),

    cleanUp: (call) => access.write(call, cleanUp),
  };
}
