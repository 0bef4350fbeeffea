import { Deadline } from '../core/deadline';
import { messageOf } from '../core/describe';
import { PulseBusError } from '../core/errors';
import { aTimeout, checkOptions, checkValue, rule } from '../core/options';
import { deferred, noop } from '../core/promises';
import { HostedBus } from './hosted-bus';
import { HostedService, isBareToken } from './hosted-service';
import { runWithSignals, throwIfAny } from './process-lifetime';
import { ServiceGroup } from './service-group';

/** The part of an Inversify container that a {@link Host} uses. */
export interface HostContainer {
  isBound(token: never): boolean;
  getAllAsync(token: never): Promise<unknown[]>;
}

/** How a {@link Host} stops. */
export interface HostOptions {
  /**
   * One deadline for the services and the bus together: 0 to 2,147,483,647, or `Infinity`. Without
   * it the services get 10,000 between them, and the bus then gets its own `stopTimeoutMs`.
   */
  stopTimeoutMs?: number;
}

const aContainer = rule(
  'an Inversify container',
  (value) => typeof (value as HostContainer | null)?.getAllAsync === 'function',
);

/**
 * Starts the Nexus and then a container's hosted services, and stops them in reverse.
 *
 * @example
 * await new Host(container, { stopTimeoutMs: 25_000 }).run(); // until SIGINT or SIGTERM
 */
export class Host {
  readonly #container: HostContainer;
  readonly #stopTimeoutMs: number | undefined;
  readonly #services = new ServiceGroup({
    failed: (service, error) => this.#onFailure(service, error),
    overran: (service) =>
      this.#log('warn', service, 'The service did not stop before the deadline'),
  });
  /** Aborts on a second signal. */
  readonly #hurry = new AbortController();
  readonly #ended = deferred();
  readonly #failures: unknown[] = [];
  #bus: HostedBus | undefined;
  #found: Promise<void> | undefined;
  #starting: Promise<void> | undefined;
  #stopping: Promise<void> | undefined;

  constructor(container: HostContainer, options?: HostOptions) {
    checkValue('Host', 'container', container, aContainer);
    checkOptions('Host', options, { stopTimeoutMs: aTimeout });
    this.#container = container;
    this.#stopTimeoutMs = options?.stopTimeoutMs;
  }

  /** Starts everything. If one start fails, stops what had started and rejects with its error. */
  start(): Promise<void> {
    return (this.#starting ??= this.#start());
  }

  /** Stops everything, and resolves once the logs are flushed. Failures are logged, and `run` rejects with them. */
  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop().finally(this.#ended.resolve));
  }

  /** Starts, and keeps the process alive until SIGINT, SIGTERM or `stop`. A second signal cuts the drain short. */
  async run(): Promise<void> {
    const on = { stop: () => void this.stop().catch(noop), hurry: () => this.#hurry.abort() };
    await runWithSignals(on, async () => {
      await this.start();
      await this.#ended.promise;
      await this.stop();
    });
    throwIfAny(this.#failures);
  }

  async #start(): Promise<void> {
    if (this.#stopping)
      throw new PulseBusError(
        'BUS_CLOSED',
        'A host that has been stopped cannot start again. Build a new one.',
      );
    try {
      await this.#findBus();
      await this.#bus?.start();
      if (this.#stopping) return;
      // A dependency that never resolves must not keep the process alive after `stop`.
      const services = await Promise.race([this.#getAll(HostedService), this.#ended.promise]);
      await this.#services.start(new Set(services ?? []));
    } catch (error) {
      if (this.#stopping && (error as PulseBusError | null)?.code === 'BUS_CLOSED') return;
      await this.stop();
      throw error;
    }
  }

  async #stop(): Promise<void> {
    const { signal } = this.#hurry;
    const deadline = new Deadline().limit({ timeoutMs: this.#stopTimeoutMs ?? 10_000, signal });
    try {
      await this.#findBus().catch(noop);
      this.#bus?.stopSources();
      await this.#services.stop(deadline);
      await this.#bus?.stop(
        this.#stopTimeoutMs === undefined
          ? { signal }
          : { signal: deadline.signal, timeoutMs: Infinity },
      );
    } finally {
      deadline.release();
    }
  }

  #findBus(): Promise<void> {
    return (this.#found ??= this.#getAll(HostedBus).then((found) => void (this.#bus = found[0])));
  }

  async #getAll<T>(token: abstract new () => T): Promise<T[]> {
    if (!this.#container.isBound(token as never)) return [];
    const all = (await this.#container.getAllAsync(token as never)) as T[];
    return all.filter((value) => !isBareToken(value, token));
  }

  #onFailure(service: HostedService, error: unknown): void {
    this.#failures.push(error);
    this.#log('error', service, 'The service failed, so the host stops', error);
    this.stop().catch(noop);
  }

  #log(
    level: 'warn' | 'error',
    { constructor: { name } }: HostedService,
    message: string,
    err?: unknown,
  ): void {
    if (this.#bus) this.#bus.log[level]({ service: name, err }, message);
    else
      process.emitWarning(`${name}: ${message}${err === undefined ? '' : `: ${messageOf(err)}`}`);
  }
}
