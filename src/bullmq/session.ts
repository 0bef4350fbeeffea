import type { JobJson } from 'bullmq';
import type { Logger } from 'pino';
import type {
  OutgoingMessage,
  TransportMessage,
  TransportHost,
  TransportSession,
} from '../bus/contracts/transport';
import { Deadline } from '../core/deadline';
import { RESOLVED } from '../core/promises';
import { sleep } from '../core/waiters';
import { nameOf, typeOf } from '../pulse/pulse';
import type { PulseRegistry } from '../pulse/wire';
import { Census } from './census';
import { Clients } from './clients';
import { Consumers } from './consumers';
import { FlowQueue } from './flow-queue';
import { RedisDeadLetters } from './dead-letters';
import { Link } from './link';
import type { Settings } from './options';
import { rankOf } from './priority';
import { writePulse } from '../transport/stored-pulse';

const MAX_IDLE_POLL_MS = 100;
/** How long closing waits for Redis to take the last outcomes. */
const MAX_CLOSE_MS = 1000;

/** One bus's queues, consumers and connections. */
export class Session implements TransportSession {
  readonly #settings: Settings;
  readonly #logger: Logger;
  readonly #pulses: PulseRegistry;
  readonly #clients: Clients;
  readonly #link: Link;
  readonly #queues: Map<string, FlowQueue>;
  readonly #census: Census;
  readonly deadLetters: RedisDeadLetters;
  readonly problems: string[] = [];
  readonly #consumers: Consumers | undefined;

  static async open(settings: Settings, host: TransportHost): Promise<Session> {
    const session = new Session(settings, host);
    try {
      await session.#link.request('start', () => session.#ready());
      await session.#census.take();
      return session;
    } catch (error) {
      void session.#consumers?.close();
      session.#disconnect();
      throw error;
    }
  }

  private constructor(settings: Settings, host: TransportHost) {
    this.#settings = settings;
    this.#logger = host.logger;
    this.#pulses = host.pulses;
    this.#clients = new Clients(settings.redis);
    const link = (this.#link = new Link(this.#clients, settings, host.logger));
    const queues = host.flows.map((flow) => new FlowQueue(flow, link.client, settings.prefix));
    this.#queues = new Map(queues.map((queue) => [queue.flow.name, queue]));
    this.#census = new Census(queues, link);
    this.deadLetters = new RedisDeadLetters(this.#queues, link, host.pulses, () => this.#flush());
    if (settings.consume) this.#consumers = new Consumers(queues, this.#clients, settings, host);
  }

  check(message: TransportMessage): void {
    writePulse(message, this.#pulses, this.#settings.maxPulseBytes);
  }

  retire(): Promise<void> {
    return Promise.reject(new Error('Redis keeps no subscriptions yet.'));
  }

  async send({ message, targets, delayMs }: OutgoingMessage): Promise<number> {
    const { maxPulseBytes, duplicateWindowMs } = this.#settings;
    const text = writePulse(message, this.#pulses, maxPulseBytes);
    const type = nameOf(typeOf(message.pulse));
    const queues = targets.map(({ flow }) => this.#queues.get(flow)!);
    const { pulseId } = message.pulse;
    const opts = {
      priority: rankOf(message.priority),
      deduplication: { id: pulseId, ttl: duplicateWindowMs },
      ...(delayMs > 0 && { delay: Math.ceil(delayMs) }),
    };
    // What `Queue.add` hands to its backend, but with the data already text.
    const job = { name: type, data: text, opts, timestamp: Date.now(), deduplicationId: pulseId };
    await this.#link.request(`store ${type}`, () =>
      Promise.all(queues.map(({ backend }) => backend.addJob(job as JobJson, ''))),
    );
    if (delayMs === 0) for (const queue of queues) queue.backlog++;
    return queues.length;
  }

  resume(flow: string): void {
    this.#consumers?.resume(flow);
  }

  pause(flow: string): void {
    this.#consumers?.pause(flow);
  }

  queueDepth(flow: string): { queued: number; oldestWaitingMs: number } {
    return { queued: Math.max(this.#queues.get(flow)!.backlog, 0), oldestWaitingMs: 0 };
  }

  async idle(): Promise<void> {
    try {
      for (let ms = 1; (await this.#census.take()) > 0; ms = Math.min(2 * ms, MAX_IDLE_POLL_MS))
        await sleep(ms);
    } catch (error) {
      if (!this.#clients.closed) throw error;
    }
  }

  async close(): Promise<void> {
    const timeoutMs = Math.min(this.#settings.sendTimeoutMs, MAX_CLOSE_MS);
    const deadline = new Deadline().limit({ timeoutMs });
    try {
      if (await deadline.meets(this.#consumers?.close())) return;
      this.#logger.warn('Redis did not answer as the bus stopped: its last pulses may run again');
    } finally {
      deadline.release();
      this.#disconnect();
    }
  }

  #ready(): Promise<unknown> {
    const queues = [...this.#queues.values()].map((queue) => queue.waitUntilReady());
    return Promise.all([...queues, this.#consumers?.ready()]);
  }

  /** The bus announces a dead letter just before Redis has it. */
  #flush(): Promise<void> {
    return this.#link.request('read the dead letters', () => this.#consumers?.flush() ?? RESOLVED);
  }

  #disconnect(): void {
    this.#census.close();
    this.#clients.close();
    this.#link.abandon();
  }
}
