import type { Server } from 'node:http';
import type { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import type { Bus } from '../../bus/bus';
import { Deadline } from '../../core/deadline';
import { deferred } from '../../core/promises';
import type { WaitOptions } from '../../core/collections/waiters';
import type { HostedService } from '../../hosting/hosted-service';
import { ServiceGroup, type ServiceEvents } from '../../hosting/service-group';
import type { AppModules, NestModule } from './app-modules';
import { HttpRequests } from './http-requests';
import { servicesOf } from './nest-services';

// Under one deadline for the whole close, a step may use this much of the time that is left, so that
// the later steps always get some. A drain gets the most, since flows lose their dependencies after it.
const SOURCES_SHARE = 2 / 3;
const DRAIN_SHARE = 9 / 10;
/** After a drain has timed out, this is all that the next one gives to what was sent since. */
const AFTER_TIMEOUT_MS = 1000;

/** Each app's lifecycle. */
export const lifecycles = new WeakMap<ModulesContainer, AppLifecycle>();

/** The steps that take a bus and the hosted services through the start and the close of a Nest app. */
export class AppLifecycle {
  /** What hosted services have thrown. */
  readonly failures: unknown[] = [];
  /** Whether Nest has begun its shutdown hooks. */
  isAppClosing = false;
  readonly #failed = deferred();
  readonly #stopped = deferred();
  readonly #serviceEvents: ServiceEvents = {
    failed: ({ constructor: { name } }, err) => {
      this.failures.push(err);
      this.bus.log.error({ service: name, err }, 'The service failed');
      this.#failed.resolve();
    },
    overran: ({ constructor: { name } }) =>
      this.bus.log.warn({ service: name }, 'The service did not stop before the deadline'),
  };
  /** The services of the start, then those of each lazy load. */
  readonly #groups: ServiceGroup[] = [];
  readonly #services = new Set<HostedService>();
  /** The deadline of the whole close. */
  readonly #deadline = new Deadline();
  #stepMs: number;
  /** If the last drain timed out: how many pulses had been sent when it began. */
  #sentAtTimeout: number | undefined;
  #requests: HttpRequests | undefined;
  #servicesStarted: Promise<void> | undefined;
  #servicesStopped: Promise<void> | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly modules: AppModules,
    private readonly http: HttpAdapterHost,
  ) {
    this.#stepMs = bus.view.settings.stopTimeoutMs;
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

  /** Nest runs its start hooks again when a microservice is initialised by itself. */
  startServices(): Promise<void> {
    return (this.#servicesStarted ??= this.#orStop(() => this.#startNewServices(this.modules.all)));
  }

  /** Starts the services of a lazy module, unless `startServices` is still to come. */
  async startLoadedServices(modules: readonly NestModule[]): Promise<void> {
    if (this.#groups.length > 0) await this.#startNewServices(modules);
  }

  /** Sets one deadline for all the steps that are left. */
  limit(options: WaitOptions): void {
    if (options.timeoutMs !== undefined) this.#stepMs = Infinity;
    this.#deadline.limit(options);
  }

  async closeHttp(): Promise<void> {
    this.bus.stopSources();
    const limitMs = this.#limitMs(SOURCES_SHARE);
    const requests = await this.#step(limitMs, (deadline) => this.#requests?.close(deadline));
    if (requests) this.bus.log.warn({ requests }, 'Requests were cut off at the deadline');
  }

  endEventStreams(): void {
    this.#requests?.endEventStreams();
  }

  /** Stops what feeds the bus: schedules, hosted services, and durable queues, which keep their backlog. */
  stopSources(): Promise<void> {
    this.bus.stopSources();
    this.bus.pauseDurableFlows();
    return (this.#servicesStopped ??= this.#step(this.#limitMs(SOURCES_SHARE), async (deadline) => {
      for (const group of this.#groups.toReversed()) await group.stop(deadline);
    }));
  }

  /** Waits for what has been sent so far, and refuses no send. */
  async drain(limitMs = this.#limitMs(DRAIN_SHARE)): Promise<void> {
    const { sent } = this.bus.view;
    await this.#step(limitMs, async (deadline) => {
      await this.bus.drain(deadline);
      this.#sentAtTimeout = deadline.signal.aborted ? sent : undefined;
    });
  }

  /** As `drain`, but it does not wait in full for a flow that has just outlasted one. */
  async drainAgain(): Promise<void> {
    const limitMs = Math.min(this.#limitMs(DRAIN_SHARE), this.#afterTimeoutMs());
    if (limitMs > 0) await this.drain(limitMs);
  }

  /** Lets a close that is under way come to its end. */
  async waitForStop(): Promise<void> {
    await this.#step(this.#stepMs, (deadline) => deadline.meets(this.stopped));
  }

  async stop(): Promise<void> {
    await this.stopSources();
    // This is the last step, so it may use all that is left of a deadline for the whole close.
    const limitMs = this.#stepMs === Infinity ? Infinity : this.#afterTimeoutMs();
    const signal = limitMs === 0 ? AbortSignal.abort() : this.#deadline.signal;
    await this.bus.stop({ timeoutMs: Math.min(this.#stepMs, limitMs), signal });
    this.#requests?.release();
    this.#deadline.release();
    this.#stopped.resolve();
  }

  async #startNewServices(modules: readonly NestModule[]): Promise<void> {
    if (this.#servicesStopped) return;
    const services = servicesOf(modules, this.#services);
    for (const service of services) this.#services.add(service);
    const group = new ServiceGroup(this.#serviceEvents);
    this.#groups.push(group);
    await group.start(services);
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

  #limitMs(share: number): number {
    return Math.min(this.#stepMs, Math.max(0, this.#deadline.at - performance.now()) * share);
  }

  #afterTimeoutMs(): number {
    if (this.#sentAtTimeout === undefined) return Infinity;
    return this.bus.view.sent > this.#sentAtTimeout ? AFTER_TIMEOUT_MS : 0;
  }

  async #step<T>(timeoutMs: number, run: (deadline: Deadline) => T | Promise<T>): Promise<T> {
    const deadline = new Deadline().limit({ timeoutMs, signal: this.#deadline.signal });
    try {
      return await run(deadline);
    } finally {
      deadline.release();
    }
  }
}
