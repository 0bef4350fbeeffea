import type { DurableFlow, IncomingMessage } from '../../bus/contracts/transport';
import { PulseBusError } from '../../core/errors';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import type { PulseRegistry } from '../../pulse/wire';
import { writeFailure, type StoredFailure } from '../format/stored-failure';
import { readPulse } from '../format/stored-pulse';

/** A stored pulse that a consumer has taken off its queue. */
export interface TakenPulse {
  readonly text: string;
  /** How many attempts have failed so far. */
  readonly attempts: number;
  /** How often a process died or went silent while it held the pulse. */
  readonly redeliveries: number;
}

export type Screened =
  | { readonly incoming: IncomingMessage; readonly failure?: undefined }
  | { readonly incoming?: undefined; readonly failure: StoredFailure };

/**
 * Gives the message to attempt, or else the failure to store with its dead letter, which the bus has
 * then been told of: the pulse is unreadable, not for this flow, or redelivered too often.
 */
export function screen(
  flow: DurableFlow,
  { text, attempts, redeliveries }: TakenPulse,
  pulses: PulseRegistry,
  maxRedeliveries: number,
): Screened {
  const reading = readPulse(text, pulses);
  const { pulse, message } = reading;
  const error = reading.message
    ? (notHandled(flow, pulse) ?? redeliveredTooOften(flow, redeliveries, maxRedeliveries))
    : reading.error;
  if (message && !error) return { incoming: { message, attempt: attempts + 1 } };
  flow.reportDeadLetter({ pulse, flow: flow.name, reason: 'failed', error, attempts });
  return { failure: writeFailure(error, attempts) };
}

function notHandled(flow: DurableFlow, pulse: Pulse): PulseBusError | undefined {
  if (flow.handles(pulse)) return undefined;
  return new PulseBusError(
    'UNKNOWN_PULSE_TYPE',
    `Flow ${flow.name} does not handle ${nameOf(typeOf(pulse))} in this process. Deploy the flow that does, then replay it.`,
  );
}

function redeliveredTooOften(
  flow: DurableFlow,
  redeliveries: number,
  max: number,
): PulseBusError | undefined {
  if (redeliveries <= max) return undefined;
  return new PulseBusError(
    'TOO_MANY_REDELIVERIES',
    `The process that held the pulse died or went silent ${redeliveries} times, more than maxRedeliveries (${max}). Check whether the pulse crashes or blocks flow ${flow.name}, then replay it.`,
  );
}
