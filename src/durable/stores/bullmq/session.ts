import type {
  OutgoingMessage,
  TransportHost,
  TransportMessage,
  TransportSession,
} from '../../../bus/contracts/transport';
import { noop, RESOLVED } from '../../../core/promises';
import { safeLog, type Log } from '../../../core/log/safe-log';
import { nameOf, typeOf } from '../../../pulse/pulse';
import type { PulseRegistry } from '../../../pulse/wire';
import { closingDeadline } from '../../engine/limits';
import { writePulse } from '../../format/stored-pulse';
import { Clients } from './clients';
import { serverOf } from './connection';
import { Consumers } from './consumers';
import { RedisDeadLetters } from './dead-letters';
import { FlowDirectory } from './flow-directory';
import { FlowQueue } from './flow-queue';
import { checkInternals } from './internals';
import { Monitor } from './monitor';
import type { Settings } from './options';
import { rankOf } from './priority';
import { QueueDepths } from './queue-depths';
import { Requests } from './requests';
import { SendQueue } from './send-queue';

/** One bus's queues, consumers and connections. */
export class Session implements TransportSession {
  readonly deadLetters: RedisDeadLetters;
  readonly #settings: Settings;
  readonly #log: Log;
  readonly #pulses: PulseRegistry;
  readonly #clients: Clients;
  readonly #requests: Requests;
  readonly #queues: Map<string, FlowQueue>;
  readonly #sends: SendQueue;
  readonly #depths: QueueDepths;
  readonly #directory: FlowDirectory;
  readonly #monitor: Monitor;
  readonly #consumers: Consumers | undefined;

  static async open(settings: Settings, host: TransportHost): Promise<Session> {
    const session = new Session(settings, host);
    try {
      await session.#start();
      return session;
    } catch (error) {
      session.#disconnect();
      throw error;
    }
  }

  private constructor(settings: Settings, host: TransportHost) {
    const { prefix, consume, minReplicas } = settings;
    const { flows, pulses } = host;
    const log = safeLog(host.logger);
    this.#settings = settings;
    this.#log = log;
    this.#pulses = pulses;
    this.#clients = new Clients(settings, log);
    const requests = (this.#requests = new Requests(this.#clients, settings, log));
    const queues = (this.#queues = new Map(
      flows.map(({ name }) => [name, new FlowQueue(name, requests.client, prefix)]),
    ));
    this.#sends = new SendQueue(requests, settings);
    this.#depths = new QueueDepths([...queues.values()], requests, prefix);
    this.#directory = new FlowDirectory(flows, requests, settings, log);
    this.#monitor = new Monitor(requests, this.#depths, this.#directory, minReplicas);
    this.deadLetters = new RedisDeadLetters(queues, requests, pulses, () => this.#flush());
    if (consume && flows.length > 0)
      this.#consumers = new Consumers(host, queues, this.#clients, settings, log);
  }

  get server(): TransportSession['server'] {
    return serverOf(this.#requests.client);
  }

  get problems(): string[] {
    return [...this.#monitor.problems, ...(this.#consumers?.problems ?? [])];
  }

  check(message: TransportMessage): void {
    writePulse(message, this.#pulses, this.#settings.maxPulseBytes);
  }

  /** It throws what `check` would. The bus catches that, and each promise spared here is measurable. */
  send({ message, targets, isPublished, delayMs }: OutgoingMessage): Promise<number> {
    const text = writePulse(message, this.#pulses, this.#settings.maxPulseBytes);
    const type = nameOf(typeOf(message.pulse));
    const queues = targets.map(({ flow }) => this.#queues.get(flow)!);
    this.#directory.checkReach(type, isPublished);
    return this.#sends.add({
      type,
      text,
      pulseId: message.pulse.pulseId,
      rank: rankOf(message.priority),
      delayMs: Math.ceil(delayMs),
      queues,
      isPublished,
    });
  }

  resume(flow: string): void {
    this.#consumers?.of(flow).resume();
  }

  pause(flow: string): void {
    this.#consumers?.of(flow).pause();
  }

  queueDepth(flow: string): { queued: number; oldestWaitingMs: number } {
    const { backlog, oldestWaitingMs } = this.#queues.get(flow)!;
    return backlog > 0 ? { queued: backlog, oldestWaitingMs } : { queued: 0, oldestWaitingMs: 0 };
  }

  retire(flow: string, discard: boolean): Promise<void> {
    return this.#directory.retire(flow, discard);
  }

  async idle(): Promise<void> {
    try {
      await this.#depths.untilEmpty();
    } catch (error) {
      if (!this.#clients.closed) throw error;
    }
  }

  async close(): Promise<void> {
    const deadline = closingDeadline(this.#settings);
    this.#monitor.close();
    try {
      const consumers = this.#consumers;
      const closing =
        consumers && Promise.all([consumers.close(), this.#directory.leave().catch(noop)]);
      if (await deadline.meets(closing)) return;
      this.#log.warn({}, 'Redis did not answer as the bus stopped: its last pulses may run again');
    } finally {
      deadline.release();
      this.#disconnect();
    }
  }

  async #start(): Promise<void> {
    const queues = [...this.#queues.values()];
    for (const queue of queues) checkInternals(queue, queue.key);
    await this.#requests.run('start', () =>
      Promise.all([...queues.map((queue) => queue.waitUntilReady()), this.#consumers?.ready()]),
    );
    // A process that only sends may have an older idea of a flow, so it ends no subscription.
    await this.#directory.register(this.#settings.consume);
    await Promise.all([this.#depths.refresh(), this.#directory.refresh()]);
    this.#monitor.start();
  }

  /** The bus announces a dead letter just before Redis has it. */
  #flush(): Promise<void> {
    return this.#requests.run('read the dead letters', () => this.#consumers?.flush() ?? RESOLVED);
  }

  #disconnect(): void {
    this.#monitor.close();
    this.#consumers?.abandon();
    this.#clients.close();
    this.#requests.abandon();
  }
}
