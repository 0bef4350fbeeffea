import type { WaitOptions } from '../core/waiters';

type Log = (fields: object, message: string) => void;

/** The token for what a host starts first and stops last: the bus, which this floor cannot name. */
export abstract class Foundation {
  abstract readonly logger: { warn: Log; error: Log };
  abstract start(): Promise<void>;
  /** Keeps to its deadline by itself, and flushes the logs. */
  abstract stop(deadline: WaitOptions): Promise<unknown>;
}
