import type {
  OutgoingMessage,
  TransportHost,
  TransportMessage,
  TransportSession,
} from '../../../bus/contracts/transport';
import { Deadline } from '../../../core/deadline';
import { noop } from '../../../core/promises';
import { nextTurn } from '../../../core/time-slice';
import { closingDeadline } from '../../engine/limits';
import { writePulse } from '../../format/stored-pulse';
import { Backlog } from './backlog';
import { CLEAN_UP_MS, cleanUp } from './clean-up';
import { CommitWatcher } from './commit-watcher';
import { Connections } from './connections';
import { Consumer } from './consumer';
import { Database } from './database';
import { PostgresDeadLetters } from './dead-letters';
import { createBoss, createQueues } from './engine';
import { FlowQueue } from './flow-queue';
import { Inbox } from './inbox';
import { install } from './install';
import { jobSql } from './job-sql';
import { Leases } from './leases';
import { Listener, type Notice } from './listener';
import type { Settings } from './options';
import { Outbox } from './outbox';
import type { SessionParts } from './parts';
import { Routines, type Routine } from './routines';
import { Sender } from './sender';
import { retire, subscribe } from './subscriptions';

const RENEWALS_PER_LEASE = 4;
/** The listener is checked at least this often, however long a lease is. */
const MAX_RENEWAL_MS = 10_000;

/** One bus's queues, consumers and connections. */
export class PostgresSession implements TransportSession {
  readonly deadLetters: PostgresDeadLetters;
  readonly transactions: Outbox;
  readonly #parts: SessionParts;
  readonly #connections: Connections;
  readonly #queues: Map<string, FlowQueue>;
  /** By the flow's stored name. */
  readonly #consumers = new Map<string, Consumer>();
  readonly #sender: Sender;
  readonly #watcher: CommitWatcher;
  readonly #backlog: Backlog;
  readonly #renewing: Routine;

  static async open(settings: Settings, host: TransportHost): Promise<PostgresSession> {
    const connections = new Connections(settings, host.flows);
    const database = new Database(connections, settings);
    const session = new PostgresSession(settings, host, connections, database);
    try {
      await session.#start();
      return session;
    } catch (error) {
      await session.#disconnect(new Deadline().limit({ timeoutMs: 0 }));
      throw database.failure('start', error);
    }
  }

  private constructor(
    settings: Settings,
    { logger, pulses, flows }: TransportHost,
    connections: Connections,
    database: Database,
  ) {
    const routines = new Routines(database, logger);
    // What fails its background work fails the routines too, and they report it.
    const boss = createBoss(database, settings).on('error', noop);
    const sql = jobSql(database.schema);
    const parts = (this.#parts = { settings, logger, pulses, database, routines, boss, sql });
    const queues = flows.map((flow) => new FlowQueue(flow));
    this.#connections = connections;
    this.#queues = new Map(queues.map((queue) => [queue.flow.name, queue]));
    this.#sender = new Sender(parts);
    this.#watcher = new CommitWatcher(parts);
    this.transactions = new Outbox(parts, this.#watcher, (outgoing) => this.#onStored(outgoing));
    this.#backlog = new Backlog(parts, queues, ({ plain }, hasStrays) =>
      this.#consumers.get(plain)?.wake(hasStrays),
    );
    this.deadLetters = new PostgresDeadLetters(
      parts,
      // The bus announces a dead letter just before it tells the consumer.
      (flow) => nextTurn().then(() => this.#consumerOf(flow)?.flush()),
      (flow, count) => this.#onQueued(flow, count),
    );

    const consumed = settings.consume ? queues : [];
    const leases = new Leases(parts, consumed);
    const inbox = new Inbox(parts, connections.pool);
    const onReleased = (): void => this.#backlog.lookSoon();
    const consumerParts = { ...parts, inbox, held: leases.held, onReleased };
    for (const queue of consumed)
      this.#consumers.set(queue.plain, new Consumer(consumerParts, queue));
    this.#renewing = this.#addRenewal(leases);
  }

  get server(): Connections['server'] {
    return this.#connections.server;
  }

  get problems(): string[] {
    return this.#parts.routines.problems;
  }

  check(message: TransportMessage): void {
    writePulse(message, this.#parts.pulses, this.#parts.settings.maxPulseBytes);
  }

  async send(outgoing: OutgoingMessage): Promise<number> {
    const flows = await this.#sender.send(outgoing);
    this.#onStored(outgoing);
    return flows;
  }

  resume(flow: string): void {
    this.#consumerOf(flow)?.resume();
  }

  pause(flow: string): void {
    this.#consumerOf(flow)?.pause();
  }

  queueDepth(flow: string): FlowQueue['depth'] {
    return this.#queues.get(flow)!.depth;
  }

  retire(flow: string, discard: boolean): Promise<void> {
    return retire(this.#parts, flow, discard);
  }

  async idle(): Promise<void> {
    try {
      await this.#backlog.idle();
    } catch (error) {
      if (!this.#parts.database.isClosed) throw error;
    }
  }

  async close(): Promise<void> {
    const { settings, logger } = this.#parts;
    const deadline = closingDeadline(settings);
    const closing = [...this.#consumers.values()].map((consumer) => consumer.close());
    if (!(await deadline.meets(Promise.allSettled([...closing, this.#watcher.flush()]))))
      logger.warn('PostgreSQL did not answer as the bus stopped: its last pulses may run again');
    await this.#disconnect(deadline);
  }

  async #start(): Promise<void> {
    const { settings, database, boss, routines } = this.#parts;
    const queues = [...this.#queues.values()];
    await database.request('start', (query) => query('SELECT 1'));
    this.transactions.installation = await database.withClient(
      (query) => install(query, settings),
      database.backgroundTimeoutMs,
    );
    await boss.start();
    await createQueues(boss, queues);
    await subscribe(
      this.#parts,
      queues.map(({ flow }) => flow),
    );
    const { looking, counting } = this.#backlog;
    const firstRuns = [this.#renewing, looking, counting].map((routine) => routine.run());
    await database.within(Promise.all(firstRuns), database.backgroundTimeoutMs).catch((error) => {
      throw [this.#renewing, looking, counting].find(({ failure }) => failure)?.failure ?? error;
    });
    routines.add('delete expired rows', () => cleanUp(database)).runIn(Math.random() * CLEAN_UP_MS);
  }

  #addRenewal(leases: Leases): Routine {
    const { settings, database, routines } = this.#parts;
    const hear = (notice: Notice, subject: string): void => this.#hear(notice, subject);
    const reconnect = (): void => this.#renewing.wake();
    const listener = new Listener(this.#connections, database, settings.schema, hear, reconnect);
    return routines.add('listen, and renew the leases', async () => {
      await listener.use(async (query) => {
        await leases.renew(query);
        if (await leases.redeliver(query)) this.#backlog.looking.wake();
      });
      return Math.min(settings.redeliverAfterMs / RENEWALS_PER_LEASE, MAX_RENEWAL_MS);
    });
  }

  #hear(notice: Notice, subject: string): void {
    if (notice === 'due') this.#consumers.get(subject)?.wake();
    if (notice === 'later' && this.#consumers.has(subject)) this.#backlog.lookSoon();
    if (notice === 'commit' && subject === this.#watcher.id) this.#watcher.wake();
  }

  /** This process need not wait for a notification of its own, which a pooler may drop. */
  #onStored({ targets, delayMs }: OutgoingMessage): void {
    if (delayMs > 0) this.#backlog.lookSoon();
    else for (const { flow } of targets) this.#onQueued(flow, 1);
  }

  #onQueued(flow: string, count: number): void {
    this.#queues.get(flow)!.queued += count;
    this.#consumerOf(flow)?.wake();
  }

  #consumerOf(flow: string): Consumer | undefined {
    return this.#consumers.get(this.#queues.get(flow)!.plain);
  }

  async #disconnect(deadline: Deadline): Promise<void> {
    const { routines, database, boss } = this.#parts;
    routines.stop();
    database.close();
    await deadline.meets(
      Promise.allSettled([boss.stop({ graceful: false }), this.#connections.end()]),
    );
    deadline.release();
    this.#connections.destroy();
  }
}
