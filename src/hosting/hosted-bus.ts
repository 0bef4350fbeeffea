import type { Log } from '../core/log/safe-log';
import type { WaitOptions } from '../core/collections/waiters';

/**
 * The token for the bus, which a host starts first and stops last. Hosting may not import the bus
 * itself.
 */
export abstract class HostedBus {
  abstract readonly log: Log;
  abstract start(): Promise<void>;
  abstract stopSources(): void;
  /** Stops the bus and flushes the logs. The bus enforces the deadline, so the host need not. */
  abstract stop(deadline: WaitOptions): Promise<unknown>;
}
