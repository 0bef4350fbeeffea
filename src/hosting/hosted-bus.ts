import type { Log } from '../core/log/safe-log';
import type { WaitOptions } from '../core/collections/waiters';

/** The token for what a host starts first and stops last: the bus, which this floor cannot name. */
export abstract class HostedBus {
  abstract readonly log: Log;
  abstract start(): Promise<void>;
  abstract stopSources(): void;
  /** Keeps to its deadline by itself, and flushes the logs. */
  abstract stop(deadline: WaitOptions): Promise<unknown>;
}
