import type { Redis } from 'ioredis';
import type { TransportHost } from '../bus/contracts/transport';
import { nextTurn } from '../core/time-slice';
import type { Clients } from './clients';
import { Consumer } from './consumer';
import type { FlowQueue } from './flow-queue';
import type { Settings } from './options';

const QUIET_MS = 10_000;

/** The consumers of one bus. They share a connection that waits out any outage. */
export class Consumers {
  readonly #byFlow = new Map<string, Consumer>();
  readonly #client: Redis;

  constructor(
    queues: readonly FlowQueue[],
    clients: Clients,
    settings: Settings,
    { pulses, logger }: TransportHost,
  ) {
    this.#client = clients.open({
      enableOfflineQueue: true,
      autoResendUnfulfilledCommands: true,
      maxRetriesPerRequest: null,
    });
    for (const queue of queues) {
      const { name: flow } = queue.flow;
      const consumer = new Consumer(queue, this.#client, pulses, settings);
      let quietUntil = 0;
      // An outage fails every try to reconnect, and a full Redis every fetch.
      consumer.on('error', (error) => {
        if (clients.closed || performance.now() < quietUntil) return;
        quietUntil = performance.now() + QUIET_MS;
        const err = clients.withoutSecrets(error);
        logger.warn({ err, flow }, 'A durable flow had trouble with Redis, and goes on');
      });
      this.#byFlow.set(flow, consumer);
    }
  }

  ready(): Promise<unknown> {
    return Promise.all([...this.#byFlow.values()].map((consumer) => consumer.waitUntilReady()));
  }

  resume(flow: string): void {
    void this.#byFlow.get(flow)!.resume();
  }

  pause(flow: string): void {
    void this.#byFlow.get(flow)!.pause(true);
  }

  /** Resolves once Redis has the outcomes that the bus has reported so far. */
  async flush(): Promise<void> {
    await nextTurn();
    await this.#client.ping();
  }

  /** Resolves once every job in hand is recorded or given back, or the connections have ended. */
  close(): Promise<unknown> {
    return Promise.all([...this.#byFlow.values()].map((consumer) => consumer.close()));
  }
}
