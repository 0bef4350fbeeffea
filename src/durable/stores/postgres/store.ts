import { randomUUID } from 'node:crypto';
import type { Call } from '../../store/call';
import type {
  Claimed,
  ClaimRequest,
  Glance,
  Renewed,
  Settled,
  Settlement,
} from '../../store/claims';
import type {
  Change,
  Continued,
  Counts,
  FindRequest,
  PageRequest,
  RowFilter,
} from '../../store/filters';
import type { Added, Claim, FoundRow, NewPulse } from '../../store/rows';
import type { Fault, Store, StoreHost } from '../../store/store';
import {
  addedOf,
  claimOf,
  foundRowOf,
  wakeAfter,
  type ClaimFields,
  type FoundFields,
} from './answers';
import { Connections } from './connections';
import { Database } from './database';
import { PostgresDirectory } from './directory';
import { driverErrorOf, faultOf } from './errors';
import { checkRights, install } from './install';
import { Listener } from './listener';
import { channelOf, readText, storedFlow, storedName } from './names';
import type { Settings } from './options';
import { warnOfMissingParts } from './private-parts';
import { finite, RequestWriter } from './requests';
import { PostgresTransactions } from './transactions';

const COUNTED_AT_ONCE = 20_000;
/** The classes of errors that one value can cause: a data exception, and a limit of the server's. */
const BAD_VALUE = /^(22|54)/;

interface ClaimAnswer {
  readonly claims?: ClaimFields[] | null;
  readonly has_more?: boolean;
  readonly keyless?: [id: number, body: string][] | null;
}

type GlanceFields = [number | null, number | null, boolean, boolean];
type Counted = Continued & { count: number };

/** One bus's store in PostgreSQL. Each method is one call of a function in migrations/. */
export class PostgresStore extends PostgresDirectory implements Store {
  readonly description: string;
  readonly server: Connections['server'];
  readonly grouping = { pulses: 1000, bytes: 4 * 2 ** 20, calls: 1 };
  readonly transactions: PostgresTransactions;
  readonly #listener: Listener;
  /** The flows that this bus has asked about, by their stored names, which notifications have. */
  readonly #flows = new Map<string, string>();

  constructor(
    private readonly settings: Settings,
    private readonly host: StoreHost,
  ) {
    const connections = new Connections(settings, host.consumed);
    super(new Database(connections, settings), new RequestWriter(settings));
    const { database, writer } = this;
    this.server = connections.server;
    this.description = `PostgreSQL at ${this.server.address}:${this.server.port}`;
    this.#listener = new Listener(database, channelOf(settings.schema), this.#hear);
    this.transactions = new PostgresTransactions(settings, host, database, writer, this.#listener);
  }

  async open(call: Call): Promise<void> {
    const { database, settings } = this;
    const { installation, encoding, role } = await database.withClient(call, async (client) => {
      const installed = await install(client, database, settings, call);
      // A command that only reads may run under a role that can do no more.
      if (!this.host.onlyManages) await checkRights(client, settings.schema);
      warnOfMissingParts(client, this.host.log);
      return installed;
    });
    this.writer.isUtf8 = encoding === 'UTF8';
    this.transactions.outbox.installation = installation;
    this.transactions.inbox.role = role;
    await this.#listener.open(call);
  }

  async close(call: Call): Promise<void> {
    const { connections } = this.database;
    this.transactions.watcher.close();
    this.#listener.close();
    this.database.close();
    await new Promise<void>((resolve) => {
      call.onAbandon = resolve;
      void connections.end().then(resolve);
    });
    connections.destroy();
  }

  faultOf(error: unknown): Fault {
    return faultOf(error, this.settings.schema);
  }

  async add(pulses: readonly NewPulse[], call: Call): Promise<(Added | Error)[]> {
    const request = { pulses: pulses.map(this.writer.pulse), window_ms: this.writer.windowMs };
    try {
      return addedOf(await this.database.ask('add', request, call), pulses.length);
    } catch (error) {
      const cause = driverErrorOf(error);
      if (!BAD_VALUE.test(cause.code ?? '')) throw error;
      if (pulses.length === 1) return [cause];
      const half = pulses.length >> 1;
      const first = await this.add(pulses.slice(0, half), call);
      return [...first, ...(await this.add(pulses.slice(half), call))];
    }
  }

  async claim(wanted: ClaimRequest, call: Call): Promise<Claimed> {
    const { flow, count, bytes, leaseMs, needsKeys, skip } = wanted;
    // Only the claims of format 1 have hyphens.
    const token = randomUUID().slice(-17).replace('-', '');
    const request = {
      flow: this.#stored(flow),
      count: finite(count),
      bytes: finite(bytes),
      lease_ms: leaseMs,
      needs_keys: needsKeys,
      skip: Object.fromEntries(
        skip.map(({ type, fromVersion }) => [storedName(type), fromVersion]),
      ),
      token,
    };
    const answer = await this.database.ask<ClaimAnswer>('claim', request, call);
    return {
      claims: answer.claims?.map((fields) => claimOf(fields, wanted, token)) ?? [],
      hasMore: answer.has_more ?? false,
      keyless: answer.keyless?.map(([id, body]) => ({ id: String(id), text: readText(body) })),
    };
  }

  async settle(
    settlements: readonly Settlement[],
    call: Call,
    skipsLocked = false,
  ): Promise<Settled[]> {
    const { writer } = this;
    const request = { settlements: settlements.map(writer.settlement), max_dead: writer.maxDead };
    const name = skipsLocked ? 'settle_unlocked' : 'settle';
    const results = await this.database.ask<Record<number, Settled>>(name, request, call);
    wakeAfter(
      settlements.map(({ claim }) => claim),
      this.host,
    );
    return settlements.map((_, index) => results[index + 1] ?? 'applied');
  }

  async renew(claims: readonly Claim[], leaseMs: number, call: Call): Promise<Renewed[]> {
    const request = { holder: this.host.id, claims: tokensOf(claims), lease_ms: leaseMs };
    return (await this.#listener.ask<Renewed[] | null>('renew', request, call)) ?? [];
  }

  recover(flows: readonly string[], held: readonly Claim[], call: Call): Promise<number> {
    const { redeliverAfterMs } = this.settings;
    const request = {
      flows: flows.map(storedFlow),
      held: held.map(({ id }) => id),
      lease_ms: redeliverAfterMs,
    };
    return this.#listener.ask('recover', request, call);
  }

  async glance(flows: readonly string[], call: Call): Promise<Glance[]> {
    const request = { flows: flows.map((flow) => this.#stored(flow)) };
    const answer = await this.database.ask<GlanceFields[] | null>('glance', request, call);
    return (answer ?? []).map(([oldestMs, nextMs, isBusy, isPaused]) => ({
      oldestWaitingMs: oldestMs === null ? undefined : Math.max(oldestMs, 0),
      nextDueInMs: nextMs ?? undefined,
      isBusy,
      isPaused,
    }));
  }

  async counts(flows: readonly string[], call: Call): Promise<Counts[]> {
    const request = { flows: flows.map(storedFlow) };
    return (await this.database.ask<Counts[] | null>('counts', request, call)) ?? [];
  }

  async find(
    filter: RowFilter,
    page: FindRequest,
    call: Call,
  ): Promise<Continued & { rows: FoundRow[] }> {
    const { writer } = this;
    const bounds = { bytes: finite(page.bytes), newest_first: page.newestFirst || undefined };
    const request = { filter: writer.filter(filter), page: { ...writer.page(page), ...bounds } };
    const { rows, next } = await this.database.ask<Continued & { rows: FoundFields[] }>(
      'find',
      request,
      call,
    );
    return { rows: rows.map(foundRowOf), next: next ?? undefined };
  }

  count(filter: RowFilter, after: string | undefined, call: Call): Promise<Counted> {
    return this.#count(filter, { limit: COUNTED_AT_ONCE, after }, undefined, call);
  }

  change({ filter, action }: Change, page: PageRequest, call: Call): Promise<Counted> {
    return this.#count(filter, page, this.writer.action(action), call);
  }

  cleanUp(call: Call): Promise<boolean> {
    return this.database.ask('clean_up', {}, call);
  }

  async #count(
    filter: RowFilter,
    page: PageRequest,
    action: object | undefined,
    call: Call,
  ): Promise<Counted> {
    const request = { filter: this.writer.filter(filter), page: this.writer.page(page), action };
    const { count, next } = await this.database.ask<Counted>('count', request, call);
    return { count, next: next ?? undefined };
  }

  #stored(flow: string): string {
    const stored = storedFlow(flow);
    this.#flows.set(stored, flow);
    return stored;
  }

  readonly #hear = (notice?: string, subject = ''): void => {
    const { host } = this;
    const flow = this.#flows.get(subject);
    if (notice === undefined || (notice === 'commit' && subject === host.id))
      this.transactions.watcher.wake();
    if (notice === undefined) for (const kind of ['due', 'changed'] as const) host.notify(kind);
    // A sender of format 1 says "later" for "changed".
    else if (notice !== 'commit' && flow) host.notify(notice === 'due' ? 'due' : 'changed', flow);
  };
}

function tokensOf(claims: readonly Claim[]): string[] {
  return claims.map(({ token }) => token);
}
