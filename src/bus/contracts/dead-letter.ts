import { PulseBusError } from '../../core/errors';
import { messageOf } from '../../core/describe';
import type { Pulse } from '../../pulse/pulse';

/** A pulse that one flow did not handle, and why. */
export interface DeadLetter {
  readonly pulse: Pulse;
  /** The flow's name. Absent if the pulse was never routed. */
  readonly flow?: string;
  readonly reason: 'failed' | 'dropped' | 'shutdown';
  /** What the last attempt threw, or why the pulse was dropped or cut short. */
  readonly error?: unknown;
  /** How many attempts began. */
  readonly attempts: number;
}

/** What `sendAndWait` rejects with when its chain left dead letters. */
export class DeliveryFailedError extends PulseBusError {
  constructor(
    /** The cause of every dead letter in the chain. */
    readonly errors: readonly unknown[],
    flows: readonly string[] = [],
  ) {
    const count = errors.length === 1 ? 'A delivery' : `${errors.length} deliveries`;
    const where = flows.length > 0 ? ` in ${flows.join(', ')}` : '';
    super('DELIVERY_FAILED', `${count} failed${where}: ${messageOf(errors[0])}`, {
      cause: errors[0],
    });
  }
}
