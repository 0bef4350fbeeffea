import type { Call } from '../../store/call';
import type { Glance } from '../../store/claims';
import type { Directory } from '../../store/directory';
import type { Continued, Counts, RowFilter } from '../../store/filters';
import type { RowState } from '../../store/rows';
import type { Store, StoreHost } from '../../store/store';
import { addPulses } from './adding';
import { Claims } from './claims';
import { Clients } from './clients';
import { addressOf, serverOf } from './connection';
import { Flows } from './flows';
import { Link } from './link';
import { countJobs, glanceAtQueues } from './lua/depths';
import { expireRecords } from './lua/records';
import { extendIndex, listQueues, sweepQueue } from './lua/upkeep';
import { queueNameOf } from './names';
import type { Settings } from './options';
import { checkKeyLayout } from './queues';
import { Records } from './records';
import { replicaShortfall } from './replicas';
import { search } from './search';
import { Watcher } from './watcher';

/** All that exists only once the store has been opened. */
interface Parts {
  readonly clients: Clients;
  readonly link: Link;
  readonly allLinks: readonly Link[];
  readonly watcher: Watcher | undefined;
  readonly claims: Claims;
  readonly flows: Flows;
  readonly records: Records;
}

/** One bus's connections to Redis, where each flow is a BullMQ queue. */
export class RedisStore implements Store {
  readonly description: string;
  /** Groups are small and several are under way, so that Redis stores one while this process makes the next. */
  readonly grouping = { pulses: 32, bytes: 256 * 1024, calls: 8 };
  #opened: Parts | undefined;
  #shortfall: string | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly host: StoreHost,
  ) {
    this.description = `Redis at ${addressOf(settings.redis)}`;
  }

  get server(): Store['server'] {
    return this.#opened && serverOf(this.#opened.link.client);
  }

  get problems(): string[] {
    const refusal = this.#opened?.flows.refusal;
    return [
      ...(refusal ? [`Redis refuses new pulses: ${refusal}`] : []),
      ...(this.#shortfall ? [`Sends to Redis cannot succeed: ${this.#shortfall}.`] : []),
    ];
  }

  async open(): Promise<void> {
    const { link, allLinks } = (this.#opened ??= this.#connect());
    await Promise.all(allLinks.map((each) => each.connected()));
    await checkKeyLayout(link);
  }

  async close(call: Call): Promise<void> {
    if (!this.#opened) return;
    const { clients, watcher, flows } = this.#opened;
    if (!call.isAbandoned) {
      await new Promise<void>((resolve) => {
        call.onAbandon = resolve;
        flows.leave().then(resolve, () => resolve());
      });
    }
    watcher?.close();
    clients.close();
  }

  readonly faultOf: Store['faultOf'] = (error) => this.#parts.clients.faultOf(error);

  readonly add: Store['add'] = (pulses, call) =>
    addPulses(this.#parts.link, this.settings, pulses, call);
  readonly claim: Store['claim'] = (request) => this.#parts.claims.claim(request);
  readonly settle: Store['settle'] = (settlements) => this.#parts.claims.settle(settlements);
  readonly renew: Store['renew'] = (claims, leaseMs) => this.#parts.claims.renew(claims, leaseMs);
  readonly recover: Store['recover'] = (flows, held) => this.#parts.claims.recover(flows, held);

  async glance(flows: readonly string[]): Promise<Glance[]> {
    const replies = await this.#parts.link.run(glanceAtQueues, flows.map(queueNameOf));
    return replies.map(([oldestWaitingMs, nextDueInMs, isBusy, isPaused]) => ({
      oldestWaitingMs: oldestWaitingMs ?? undefined,
      nextDueInMs: nextDueInMs ?? undefined,
      isBusy: isBusy === 1,
      isPaused: isPaused === 1,
    }));
  }

  async counts(flows: readonly string[]): Promise<Counts[]> {
    const replies = await this.#parts.link.run(countJobs, flows.map(queueNameOf));
    return replies.map(([delayed, waiting, retrying, running, dead]) => {
      return { delayed, waiting, retrying, running, dead };
    });
  }

  readonly find: Store['find'] = async (filter, page, call) => {
    const { rows, next } = await search(this.#parts.link, filter, { kind: 'find' }, page, call);
    return { rows, next };
  };

  async count(
    filter: RowFilter,
    after: string | undefined,
    call: Call,
  ): Promise<Continued & { count: number }> {
    const { flow, states, ids, types, pulseId, correlationId, tag, before } = filter;
    const conditions = [ids, types, pulseId, correlationId, tag, before, after];
    const isWhole = conditions.every((condition) => condition === undefined);
    // The sizes of the keys answer for whole states, but a running job may have been cancelled.
    const sized: RowState[] = isWhole ? states.filter((state) => state !== 'running') : [];
    const searched = { ...filter, states: states.filter((state) => !sized.includes(state)) };
    const [[counts], { count, next }] = await Promise.all([
      this.counts([flow]),
      search(this.#parts.link, searched, { kind: 'count' }, { after }, call),
    ]);
    return { count: sized.reduce((sum, state) => sum + counts![state], count), next };
  }

  readonly change: Store['change'] = async ({ filter, action }, page, call) => {
    const { count, next } = await search(this.#parts.link, filter, action, page, call);
    return { count, next };
  };

  /** It is called often, so it also finds out what `problems` reports. */
  async directory(): Promise<Directory> {
    const { link, flows } = this.#parts;
    const { minReplicas } = this.settings;
    const directory = await flows.list();
    if (minReplicas > 0) this.#shortfall = await replicaShortfall(link, minReplicas);
    return directory;
  }

  readonly register: Store['register'] = (flows) => this.#parts.flows.register(flows);
  readonly unsubscribe: Store['unsubscribe'] = (flow, subscriptions) =>
    this.#parts.flows.unsubscribe(flow, subscriptions);
  readonly setPaused: Store['setPaused'] = (flow, isPaused) =>
    this.#parts.flows.setPaused(flow, isPaused);
  readonly rename: Store['rename'] = (from, to) => this.#parts.flows.rename(from, to);
  readonly forget: Store['forget'] = (flow) => this.#parts.flows.forget(flow);

  readonly readRecords: Store['readRecords'] = (space, keys) =>
    this.#parts.records.read(space, keys);
  readonly listRecords: Store['listRecords'] = (filter, page) =>
    this.#parts.records.list(filter, page);
  readonly countRecords: Store['countRecords'] = (filter, call) =>
    this.#parts.records.count(filter, call);
  readonly writeRecords: Store['writeRecords'] = (writes) => this.#parts.records.write(writes);

  /** One script at a time, so that other calls get their turns between them. */
  async cleanUp(call: Call): Promise<boolean> {
    const { link } = this.#parts;
    let unfinished: number = await link.run(expireRecords, []);
    for (const queue of new Set(await link.run(listQueues, []))) {
      if (call.isAbandoned) break;
      unfinished += await link.run(sweepQueue, [queue]);
      unfinished += await link.run(extendIndex, [queue]);
      call.extend();
    }
    return unfinished > 0;
  }

  get #parts(): Parts {
    return this.#opened!;
  }

  #connect(): Parts {
    const { settings, host } = this;
    const clients = new Clients(settings, host.log);
    const allLinks: Link[] = [];
    const connect = (): Link => {
      const link = new Link(clients, `${settings.prefix}:`);
      allLinks.push(link);
      return link;
    };
    const link = connect();
    // A consumer has a connection of its own, so that no renewal waits behind a burst of sends.
    const consumes = host.consumed.length > 0;
    const consuming = consumes ? connect() : link;
    const watcher = consumes ? new Watcher(connect(), consuming, host) : undefined;
    return {
      clients,
      link,
      allLinks,
      watcher,
      claims: new Claims(consuming, watcher, host, settings.maxDeadLetters),
      flows: new Flows(link, host),
      records: new Records(link),
    };
  }
}
