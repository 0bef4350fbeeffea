import type { Call } from '../../store/call';
import type { StoreHost } from '../../store/store';
import type {
  Effects,
  LogEntry,
  LogRequest,
  TransactionalAttempt,
  Transactions,
  Unit,
  Written,
} from '../../store/transactions';
import { madeOf, wakeAfter } from './answers';
import { CommitWatcher } from './commit-watcher';
import type { Database } from './database';
import { Inbox } from './inbox';
import type { Listener } from './listener';
import { readText, storedFlow, storedKey, storedName } from './names';
import type { Settings } from './options';
import { Outbox } from './outbox';
import { finite, type RequestWriter } from './requests';

/** The writes that go together: in a caller's transaction, in an attempt's, or in one of the store's own. */
export class PostgresTransactions implements Transactions {
  readonly maxAttempts: number;
  readonly watcher: CommitWatcher;
  readonly outbox: Outbox;
  readonly inbox: Inbox;

  constructor(
    settings: Settings,
    private readonly host: StoreHost,
    private readonly database: Database,
    private readonly writer: RequestWriter,
    listener: Listener,
  ) {
    // One connection of the pool is left for all else.
    const poolSize = database.connections.pool.options.max;
    this.maxAttempts = settings.transactions.run ? Infinity : Math.max(poolSize - 1, 1);
    this.watcher = new CommitWatcher(database);
    this.outbox = new Outbox(database.schema, host.id, writer, this.watcher);
    this.inbox = new Inbox(settings, database, listener);
  }

  write(
    effects: Effects,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<Written> {
    return this.outbox.write(effects, transaction, onEnd);
  }

  flush(call: Call): Promise<void> {
    return this.watcher.flush(call);
  }

  async run(attempt: TransactionalAttempt): Promise<unknown> {
    const value = await this.inbox.run(attempt);
    wakeAfter(attempt.claims, this.host);
    return value;
  }

  async commit(units: readonly Unit[], call: Call): Promise<boolean[]> {
    const { writer } = this;
    const request = {
      window_ms: writer.windowMs,
      max_dead: writer.maxDead,
      units: units.map((unit) => ({
        ...writer.effects(unit),
        settlements: unit.settlements.map(writer.settlement),
        appends: unit.appends?.map(({ log, place, text }) => ({
          log: storedName(log),
          place,
          body: writer.text(text),
        })),
      })),
    };
    return madeOf(await this.database.ask('commit', request, call), units.length);
  }

  async setKeys(
    flow: string,
    keys: readonly { id: string; key: string }[],
    call: Call,
  ): Promise<void> {
    const byId = Object.fromEntries(keys.map(({ id, key }) => [id, storedKey(key)]));
    await this.database.ask('set_keys', { flow: storedFlow(flow), keys: byId }, call);
  }

  async readLog({ log, after, limit, bytes }: LogRequest, call: Call): Promise<LogEntry[]> {
    const request = {
      log: storedName(log),
      after: after === 'last' ? undefined : after,
      limit: finite(limit),
      bytes: finite(bytes),
    };
    const entries = await this.database.ask<[number, string][]>('read_log', request, call);
    return entries.map(([place, body]) => ({ log, place, text: readText(body) }));
  }
}
