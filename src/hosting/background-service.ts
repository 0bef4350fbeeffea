import { noop } from '../core/promises';
import { HostedService } from './hosted-service';

/** @internal Settles when a background service's `execute` ends. Rejects only if that was a failure. */
export let executionOf: (service: HostedService) => Promise<void> | undefined;

/**
 * A hosted service that is one long-running function. If that throws, the host stops.
 *
 * @example
 * class Poller extends BackgroundService {
 *   protected async execute(signal: AbortSignal) {
 *     while (!signal.aborted) await poll(signal);
 *   }
 * }
 */
export abstract class BackgroundService extends HostedService {
  #run: { controller: AbortController; ended: Promise<void> } | undefined;

  /** The work. It should end soon after `signal` aborts, by returning or with the abort's error. */
  protected abstract execute(signal: AbortSignal): Promise<void>;

  /** Begins `execute`, and does not wait for it. */
  start(_signal?: AbortSignal): void | Promise<void> {
    if (this.#run && !this.#run.controller.signal.aborted) return;
    const controller = new AbortController();
    this.#run = { controller, ended: this.#execute(controller.signal) };
  }

  /** Aborts the signal of `execute`, and waits for it to end. */
  async stop(_signal?: AbortSignal): Promise<void> {
    this.#run?.controller.abort();
    await this.#run?.ended.catch(noop);
  }

  async #execute(signal: AbortSignal): Promise<void> {
    try {
      await this.execute(signal);
    } catch (error) {
      if (!isAbortOf(signal, error)) throw error;
    }
  }

  static {
    executionOf = (service): Promise<void> | undefined =>
      #run in service ? service.#run?.ended : undefined;
  }
}

/** @internal Node's own functions throw an `AbortError` of their own, not the signal's reason. */
export function isAbortOf(signal: AbortSignal, error: unknown): boolean {
  return (
    signal.aborted && (error === signal.reason || (error as Error | null)?.name === 'AbortError')
  );
}
