import { randomUUID } from 'node:crypto';
import type {
  OutgoingMessage,
  TransactionalSender,
  TransportHost,
  TransportMessage,
  TransportSession,
} from '../../bus/contracts/transport';
import { monotonicClock } from '../../core/clock';
import { safeLog } from '../../core/log/safe-log';
import { noop } from '../../core/promises';
import { nameOf, typeOf } from '../../pulse/pulse';
import { PulseFormat } from '../format/pulse-format';
import { takeReports } from '../manage/command-reports';
import type { ManagingParts } from '../manage/parts';
import { StoreManager } from '../manage/store-manager';
import type { NextState } from '../store/claims';
import type { Store } from '../store/store';
import { boundedConcurrency, Consumer } from './consumer';
import { Fleet } from './fleet/fleet';
import { FlowQueue } from './flow-queue';
import { TransactionSlots } from './inbox';
import { Leases, type Held } from './leases';
import type { TransportSettings } from './options';
import { Outbox } from './outbox';
import type { EngineParts } from './parts';
import { QueueWatch } from './queue-watch';
import { Requests } from './requests';
import { Routines } from './routines';
import { Settler } from './settler';
import type { Driver } from './transport';
import { retire } from './fleet/subscriptions';

/** How long closing waits for the store to take the last outcomes, and then to disconnect. */
const MAX_CLOSE_MS = 1000;
const CLEAN_UP_MS = 30_000;
const TAKE_REPORTS_MS = 3000;

/** A feature that has work of its own in the store. */
export interface SessionGuest {
  /** Resolves once its present work is done. */
  idle(): Promise<void>;
  /** Its last chance to write, once every dead letter has been reported. */
  closing(): Promise<void>;
}

/** One bus on one store: it makes the engine's parts, and takes them through start and stop. */
export class Session implements TransportSession {
  readonly parts: EngineParts;
  readonly fleet: Fleet;
  readonly outbox: Outbox;
  readonly stored: StoreManager;
  /** By the flow's name in this bus. */
  readonly queues: ReadonlyMap<string, FlowQueue>;
  readonly guests: SessionGuest[] = [];
  readonly #watch: QueueWatch;
  readonly #leases: Leases;
  readonly #settler: Settler;
  readonly #consumers = new Map<string, Consumer>();

  static async open(
    settings: TransportSettings,
    driver: Driver,
    host: TransportHost,
  ): Promise<Session> {
    const session = new Session(settings, driver, host);
    try {
      await session.#start();
    } catch (error) {
      await session.#disconnect();
      throw error;
    }
    driver.onSession?.(session);
    return session;
  }

  private constructor(
    settings: TransportSettings,
    private readonly driver: Driver,
    private readonly host: TransportHost,
  ) {
    const { clock = monotonicClock, upkeepClock = monotonicClock } = driver;
    const id = randomUUID();
    const log = safeLog(host.logger);
    const queues = host.flows.map((flow) => new FlowQueue(flow, clock));
    const consumed = settings.consume ? queues : [];
    const store = driver.createStore({
      id,
      log,
      onlyManages: host.onlyManages,
      consumed: consumed.map(({ flow: { name, plan } }) => ({
        name,
        concurrency: boundedConcurrency(plan.concurrency),
        transactional: plan.transactional,
      })),
      notify: (notice, flow) => this.#hear(notice, flow),
    });
    const requests = new Requests(store, upkeepClock, settings.sendTimeoutMs);
    const routines = new Routines(requests, upkeepClock, log);
    const format = new PulseFormat(host.pulses, settings, log);
    const parts = { settings, log, format, store, requests, routines, clock, upkeepClock };
    this.parts = parts;
    this.queues = new Map(queues.map((queue) => [queue.flow.name, queue]));
    this.#watch = new QueueWatch(parts, queues);
    this.#leases = new Leases(parts, consumed);
    this.#settler = new Settler(parts, (held, next) => this.#onWritten(held, next));
    this.fleet = new Fleet(parts, id, host, queues);
    this.outbox = new Outbox(parts, this.queues, this.#watch);
    this.stored = new StoreManager({
      ...parts,
      pulses: host.pulses,
      loggedHeaders: host.loggedHeaders ?? [],
      fleet: this.fleet,
      ownFlow: (name) => this.#queueNamed(name)?.flow,
      heed: this.#heed,
    });
  }

  get server(): Store['server'] {
    return this.parts.store.server;
  }

  get problems(): string[] {
    const { routines, store } = this.parts;
    return [
      ...routines.problems,
      ...(store.problems ?? []),
      ...[...this.#consumers.values()].flatMap(({ attempts }) => attempts.inbox?.problem ?? []),
      ...this.fleet.unattended.problems,
    ];
  }

  get duplicates(): number {
    return this.outbox.duplicates;
  }

  get isClosed(): boolean {
    return this.parts.requests.isClosed;
  }

  /** Whether it, or its bus, is doing something that needs no time to pass. */
  get isWorking(): boolean {
    const isRunning = [...this.#consumers.values()].some((consumer) => consumer.isRunning);
    return isRunning || this.parts.routines.isRunning || this.host.isBusy();
  }

  readonly transactions: TransactionalSender = {
    send: (...send) => this.outbox.sendInTransaction(...send),
    flush: async () => {
      const { requests, store } = this.parts;
      if (!store.transactions || this.isClosed) return;
      await requests.request('see which transactions have ended', (call) =>
        store.transactions!.flush(call),
      );
    },
  };

  check(message: TransportMessage): void {
    this.parts.format.write(message);
  }

  send(outgoing: OutgoingMessage): Promise<number> {
    this.fleet.unattended.checkReach(nameOf(typeOf(outgoing.message.pulse)), outgoing.isPublished);
    return this.outbox.send(outgoing);
  }

  resume(flow: string): void {
    this.#consumers.get(flow)?.resume();
  }

  pause(flow: string): void {
    this.#consumers.get(flow)?.pause();
  }

  isPaused(flow: string): boolean {
    return this.queues.get(flow)!.isPaused;
  }

  queueDepth(flow: string): FlowQueue['depth'] {
    return this.queues.get(flow)!.depth;
  }

  retire(flow: string, discard: boolean): Promise<void> {
    return retire(this.parts, flow, discard);
  }

  /** For a row that a feature has stored with a delay, so that it runs on time. */
  expectIn(delayMs: number): void {
    this.#watch.expectIn(delayMs);
  }

  /** Reads the queues now, where it would otherwise wait for its next poll. */
  glance(): Promise<void> {
    return this.#watch.glancing.run();
  }

  async idle(): Promise<void> {
    try {
      await this.#watch.idle(() => this.#leases.size > 0);
      for (const guest of this.guests) await guest.idle();
    } catch (error) {
      if (!this.isClosed) throw error;
    }
  }

  async close(): Promise<void> {
    const { requests, store, log } = this.parts;
    if (this.host.onlyManages) return this.#disconnect();
    const finish = async (): Promise<void> => {
      await Promise.all([...this.#consumers.values()].map((consumer) => consumer.close()));
      await Promise.all([this.#settler.flush(), this.transactions.flush(), this.fleet.leave()]);
      await Promise.all(this.guests.map((guest) => guest.closing()));
    };
    await requests.run(finish, this.#closeMs, []).catch(() => {
      log.warn(
        {},
        `${store.description} did not answer as the bus stopped: its last pulses may run again`,
      );
    });
    await this.#disconnect();
  }

  get #closeMs(): number {
    return Math.min(this.parts.settings.sendTimeoutMs, MAX_CLOSE_MS);
  }

  async #start(): Promise<void> {
    const { requests, routines, store, settings } = this.parts;
    await requests.request('start', (call) => store.open(call));
    if (this.host.onlyManages) return this.fleet.refresh();
    await this.fleet.start();
    const parts = {
      ...this.parts,
      leases: this.#leases,
      settler: this.#settler,
      fleet: this.fleet,
      transactionSlots: new TransactionSlots(() => store.transactions!.maxAttempts),
      sharesRateLimits: this.driver.sharesRateLimits ?? false,
      onCommitted: (held: Held) => this.#onWritten(held, undefined),
    };
    for (const [name, queue] of settings.consume ? this.queues : [])
      this.#consumers.set(name, new Consumer(parts, queue));
    const first = [this.#watch.glancing, this.#watch.counting, this.#leases.renewing];
    await requests
      .run(
        () => Promise.all(first.map((routine) => routine.run())),
        requests.backgroundTimeoutMs,
        [],
      )
      .catch((error: unknown) => {
        throw first.find(({ failure }) => failure)?.failure ?? requests.failure('start', error);
      });
    const cleanUp = async (): Promise<number> =>
      (await requests.background((call) => store.cleanUp(call))) ? 0 : CLEAN_UP_MS;
    routines.add('delete what has expired', cleanUp).runIn(Math.random() * CLEAN_UP_MS);
    if (this.queues.size > 0) routines.add('log the commands', () => this.#takeReports()).runIn(0);
  }

  async #takeReports(): Promise<number> {
    const { store, requests } = this.parts;
    await takeReports(
      store,
      (work) => requests.background(work),
      (flow) => this.#queueNamed(this.fleet.view.storedNameOf(flow)) !== undefined,
      (report) => this.host.reportAction?.(report),
    );
    return TAKE_REPORTS_MS;
  }

  #queueNamed(storedName: string): FlowQueue | undefined {
    return [...this.queues.values()].find(({ name }) => name === storedName);
  }

  readonly #heed: ManagingParts['heed'] = async (name, change, count) => {
    const queue = this.#queueNamed(name);
    if (!queue) return;
    if (change === 'due') {
      queue.queued += count;
      return queue.wake?.();
    }
    // A renewal finds the claims that were cancelled, so that none of them begins after the call.
    const routine = change === 'pause' ? this.#watch.glancing : this.#leases.renewing;
    if (change === 'cancel' && this.#leases.size === 0) return;
    const { requests, settings } = this.parts;
    // The change has been made, so an outage now is no failure of its call.
    await requests.run(() => routine.run(), settings.sendTimeoutMs, []).catch(noop);
  };

  #hear(notice: 'due' | 'changed', flow: string | undefined): void {
    for (const queue of this.queues.values()) {
      if (flow !== undefined && flow !== queue.name) continue;
      if (notice === 'due') queue.wake?.();
      else this.#watch.glanceSoon();
      if (notice === 'changed') this.#leases.renewSoon();
    }
  }

  #onWritten(held: Held, next: NextState | undefined): void {
    this.#leases.release(held);
    this.#consumers.get(held.queue.flow.name)!.onWritten(next);
    if (next && 'delayMs' in next && next.delayMs) this.#watch.expectIn(next.delayMs);
    if (this.#leases.size === 0) this.#watch.noteQuiet();
  }

  async #disconnect(): Promise<void> {
    const { routines, requests, store, upkeepClock } = this.parts;
    routines.stop();
    requests.close();
    this.#watch.stop();
    for (const consumer of this.#consumers.values()) consumer.stop();
    const last = new Requests(store, upkeepClock, this.#closeMs);
    await last.requestOnce('stop', (call) => store.close(call)).catch(noop);
  }
}
