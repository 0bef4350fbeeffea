import { PulseBusError } from '../../core/errors';
import { messageOf } from '../../core/describe';
import type { PulseHeaders } from '../../pulse/flow-context';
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
  /** The pulse's headers that `propagate.log` names. Absent if it has none of them. */
  readonly headers?: PulseHeaders;
}

/** @internal Why a pulse ended, if `pending.cancel` ended it. */
export class CancelledError extends PulseBusError {
  constructor() {
    super('CANCELLED', 'The pulse was cancelled.');
  }
}

const MAX_FLOWS_NAMED = 10;
const MAX_QUOTED_LENGTH = 1000;

/**
 * What `sendAndWait` rejects with when its chain left dead letters.
 *
 * @example
 * try {
 *   await conduit.sendAndWait(new Checkout());
 * } catch (error) {
 *   if (!(error instanceof DeliveryFailedError)) throw error;
 *   console.log(error.errors);
 * }
 */
export class DeliveryFailedError extends PulseBusError {
  /** The cause of every dead letter in the chain. Each has had a log line of its own. */
  declare readonly errors: readonly unknown[];

  constructor(errors: readonly unknown[], flows: readonly string[] = []) {
    const count = errors.length === 1 ? 'A delivery' : `${errors.length} deliveries`;
    const named = flows.slice(0, MAX_FLOWS_NAMED).join(', ');
    const where = named && ` in ${named}${flows.length > MAX_FLOWS_NAMED ? ', …' : ''}`;
    const first = messageOf(errors[0]).slice(0, MAX_QUOTED_LENGTH);
    super('DELIVERY_FAILED', `${count} failed${where}: ${first}`, { cause: errors[0] });
    defineUnloggedErrors(this, errors);
  }
}

/** @internal Gives `error` an `errors` that code can read and pino cannot. */
export function defineUnloggedErrors(error: Error, errors: readonly unknown[]): void {
  Object.defineProperty(error, 'errors', {
    get: () => (isBeingLogged(error) ? undefined : errors),
    configurable: true,
  });
}

/**
 * pino would copy every one of `errors` into the line, to paths that no redaction of `err` covers.
 * It marks an error with this symbol while it reads it.
 */
function isBeingLogged(error: Error): boolean {
  const marks = Object.getOwnPropertySymbols(error);
  return marks.some(({ description }) => description === 'circular-ref-tag');
}
