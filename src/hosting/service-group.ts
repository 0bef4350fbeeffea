import { Deadline } from '../core/deadline';
import { PulseBusError } from '../core/errors';
import { noop } from '../core/promises';
import { executionOf, isAbortOf } from './background-service';
import { missingMethodOf, type HostedService } from './hosted-service';

/** Told what goes wrong with a service once it has started. */
export interface ServiceEvents {
  /** Its `execute` or its `stop` threw. */
  failed(service: HostedService, error: unknown): void;
  /** It was still starting or stopping at the deadline. */
  overran(service: HostedService): void;
}

/** Starts services in order, and stops those that started in reverse. */
export class ServiceGroup {
  readonly #started: HostedService[] = [];
  readonly #stopRequested = new AbortController();
  #starting: { service: HostedService; ended: Promise<unknown> } | undefined;

  constructor(private readonly events: ServiceEvents) {}

  /** Rejects with the first failure, and leaves those that had started for `stop`. */
  async start(services: Iterable<HostedService>): Promise<void> {
    const { signal } = this.#stopRequested;
    const stopRequested = new Deadline().limit({ signal });
    try {
      for (const service of services) {
        if (signal.aborted) return;
        const ended = this.#startOne(service, signal);
        this.#starting = { service, ended };
        await stopRequested.meets(ended);
      }
    } finally {
      stopRequested.release();
    }
  }

  /** Every service is told to stop, but none is waited for past `deadline`. */
  async stop(deadline: Deadline): Promise<void> {
    this.#stopRequested.abort();
    const starting = this.#starting;
    if (starting && !(await deadline.meets(starting.ended.catch(noop)))) {
      this.events.overran(starting.service);
      // If it does start in the end, it must not be left running.
      void starting.ended.then(() => this.#stopStarted(deadline), noop);
    }
    await this.#stopStarted(deadline);
  }

  async #stopStarted(deadline: Deadline): Promise<void> {
    for (let service = this.#started.pop(); service; service = this.#started.pop()) {
      try {
        const stopped = service.stop(deadline.signal);
        const hadTime = !deadline.signal.aborted;
        if (!(await deadline.meets(stopped)) && hadTime) this.events.overran(service);
      } catch (error) {
        if (!isAbortOf(deadline.signal, error)) this.events.failed(service, error);
      }
    }
  }

  async #startOne(service: HostedService, signal: AbortSignal): Promise<void> {
    try {
      checkMethods(service);
      const started = service.start(signal);
      this.#watch(service);
      await started;
      this.#watch(service);
      this.#started.push(service);
    } catch (error) {
      // A subclass can fail after it has begun `execute`.
      if (executionOf(service)) this.#started.push(service);
      if (!signal.aborted) throw error;
      if (!isAbortOf(signal, error)) this.events.failed(service, error);
    } finally {
      this.#starting = undefined;
    }
  }

  /** Called before and after `start` is awaited, since a subclass may begin `execute` late. */
  #watch(service: HostedService): void {
    const execution = executionOf(service);
    if (!execution || watched.has(execution)) return;
    watched.add(execution);
    execution.catch((error: unknown) => this.events.failed(service, error));
  }
}

const watched = new WeakSet<Promise<void>>();

/** The compiler checks this for TypeScript, but not for JavaScript. */
function checkMethods(service: HostedService): void {
  const missing = missingMethodOf(service);
  if (!missing) return;
  throw new PulseBusError(
    'INVALID_SERVICE',
    `Service ${service.constructor.name} has no ${missing} method. Write one, or extend BackgroundService.`,
  );
}
