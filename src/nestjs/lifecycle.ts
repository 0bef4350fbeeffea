import type { Server } from 'node:http';
import type { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import type { Bus } from '../bus/bus';
import { Deadline } from '../core/deadline';
import { deferred } from '../core/promises';
import type { WaitOptions } from '../core/waiters';
import { ServiceGroup } from '../hosting/service-group';
import { HttpRequests } from './http-requests';
import { servicesOf } from './nest-services';

/** Each app's lifecycle. */
export const lifecycles = new WeakMap<ModulesContainer, Lifecycle>();

/** The steps that take a bus and the hosted services through the start and the close of a Nest app. */
export class Lifecycle {
  /** What hosted services have thrown. */
  readonly failures: unknown[] = [];
  /** Whether Nest has begun its shutdown hooks. */
  isAppClosing = false;
  readonly #failed = deferred();
  readonly #stopped = deferred();
  readonly #services = new ServiceGroup({
    failed: ({ constructor: { name } }, err) => {
      this.failures.push(err);
      this.bus.log.error({ service: name, err }, 'The service failed');
      this.#failed.resolve();
    },
    overran: ({ constructor: { name } }) =>
      this.bus.log.warn({ service: name }, 'The service did not stop before the deadline'),
  });
  /** Ends every step. */
  readonly #deadline = new Deadline();
  #stepMs: number;
  /** Whether the last drain ran out of time, so that the next would wait for the same work. */
  #isStuck = false;
  #requests: HttpRequests | undefined;
  #servicesStopped: Promise<void> | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly modules: ModulesContainer,
    private readonly http: HttpAdapterHost,
  ) {
    this.#stepMs = bus.parts.settings.stopTimeoutMs;
  }

  /** Resolves when a hosted service has failed. */
  get failed(): Promise<void> {
    return this.#failed.promise;
  }

  /** Resolves when the bus has stopped. */
  get stopped(): Promise<void> {
    return this.#stopped.promise;
  }

  startBus(): Promise<void> {
    const server = this.http.httpAdapter?.getHttpServer() as Server | undefined;
    if (server) this.#requests ??= new HttpRequests(server);
    return this.#orStop(() => this.bus.start());
  }

  startServices(): Promise<void> {
    return this.#orStop(() => this.#services.start(servicesOf(this.modules)));
  }

  /** Sets one deadline for all the steps that are left. */
  limit(options: WaitOptions): void {
    if (options.timeoutMs !== undefined) this.#stepMs = Infinity;
    this.#deadline.limit(options);
  }

  async closeHttp(): Promise<void> {
    const requests = await this.#step((deadline) => this.#requests?.close(deadline));
    if (requests) this.bus.log.warn({ requests }, 'Requests were cut off at the deadline');
  }

  /** Stops what feeds the bus: the hosted services, and the durable queues, which keep their backlog. */
  stopSources(): Promise<void> {
    const { lanes } = this.bus.parts;
    for (const { plan } of lanes.all) if (plan.durable) lanes.setPaused(plan.name, true);
    return (this.#servicesStopped ??= this.#step((deadline) => this.#services.stop(deadline)));
  }

  /** Waits for the flows, and refuses no send. */
  async drain(): Promise<void> {
    this.#isStuck = await this.#step(async (deadline) => {
      await this.bus.drain(deadline);
      return deadline.signal.aborted;
    });
  }

  async drainUnlessStuck(): Promise<void> {
    if (!this.#isStuck) await this.drain();
  }

  /** Lets a close that is under way come to its end. */
  async waitForStop(): Promise<void> {
    await this.#step((deadline) => deadline.meets(this.stopped));
  }

  async stop(): Promise<void> {
    await this.stopSources();
    const signal = this.#isStuck ? AbortSignal.abort() : this.#deadline.signal;
    await this.bus.stop({ timeoutMs: this.#stepMs, signal });
    this.#deadline.release();
    this.#stopped.resolve();
  }

  /** Nest closes nothing when a start fails. */
  async #orStop(start: () => Promise<void>): Promise<void> {
    try {
      await start();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async #step<T>(run: (deadline: Deadline) => T | Promise<T>): Promise<T> {
    const { signal } = this.#deadline;
    const deadline = new Deadline().limit({ timeoutMs: this.#stepMs, signal });
    try {
      return await run(deadline);
    } finally {
      deadline.release();
    }
  }
}
