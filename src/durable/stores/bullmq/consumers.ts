import type { TransportHost } from '../../../bus/contracts/transport';
import { noop } from '../../../core/promises';
import type { Log } from '../../../core/log/safe-log';
import { nextTurn } from '../../../core/time-slice';
import type { Clients } from './clients';
import { Consumer } from './consumer';
import type { FlowQueue } from './flow-queue';
import { HeldJobs } from './held-jobs';
import type { Settings } from './options';

const QUIET_MS = 10_000;

/** The consumers of one bus. They share a connection that waits out any outage. */
export class Consumers {
  readonly #byFlow = new Map<string, Consumer>();

  constructor(
    { flows, pulses }: TransportHost,
    queues: ReadonlyMap<string, FlowQueue>,
    private readonly clients: Clients,
    settings: Settings,
    private readonly log: Log,
  ) {
    const client = clients.open({
      enableOfflineQueue: true,
      autoResendUnfulfilledCommands: true,
      maxRetriesPerRequest: null,
    });
    // Each of BullMQ's workers listens to it.
    client.setMaxListeners(0);
    for (const flow of flows) {
      const { name, plan } = flow;
      const onError = this.#warning(name, 'A durable flow had trouble with Redis, and goes on');
      const onLockLost = this.#warning(
        name,
        'An attempt outlasted its hold on the pulse, which may have run again. If the flow blocks the event loop, give it a "worker" or raise "redeliverAfterMs"',
      );
      const jobs = new HeldJobs(plan, queues.get(name)!, client, settings, { onError, onLockLost });
      this.#byFlow.set(name, new Consumer(flow, jobs, pulses, settings.maxRedeliveries, onError));
    }
  }

  get problems(): string[] {
    return [...this.#byFlow].flatMap(([flow, { failure }]) =>
      failure === undefined
        ? []
        : `Flow ${flow} cannot take pulses from Redis: ${this.clients.withoutSecrets(failure).message}`,
    );
  }

  of(flow: string): Consumer {
    return this.#byFlow.get(flow)!;
  }

  ready(): Promise<unknown> {
    return this.#all(({ jobs }) => jobs.ready());
  }

  /** Resolves once Redis has the dead letters that the bus has announced so far. */
  async flush(): Promise<void> {
    await nextTurn();
    await this.#all((consumer) => consumer.flush());
  }

  /** Resolves once every job in hand is recorded or given back. */
  close(): Promise<unknown> {
    return this.#all((consumer) => consumer.close());
  }

  /** Ends the timers, without waiting for Redis. */
  abandon(): void {
    this.#all(({ jobs }) => jobs.close()).catch(noop);
  }

  #all(call: (consumer: Consumer) => Promise<unknown>): Promise<unknown> {
    return Promise.all([...this.#byFlow.values()].map(call));
  }

  /** It logs at most once in `QUIET_MS`, since an outage fails every try to reconnect. */
  #warning(flow: string, message: string): (error?: unknown) => void {
    let quietUntil = 0;
    return (error) => {
      if (this.clients.closed || performance.now() < quietUntil) return;
      quietUntil = performance.now() + QUIET_MS;
      const fields = error === undefined ? {} : { err: this.clients.withoutSecrets(error) };
      this.log.warn({ ...fields, flow }, message);
    };
  }
}
