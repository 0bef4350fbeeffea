// The errors with which the Intake turns a call away.
import { PulseBusError } from '../../core/errors';
import { invalidOption } from '../../core/options';
import type { Method } from '../delivery/send-call';
import type { DurableLane } from '../lanes/durable-lane';

export function closedError(): PulseBusError {
  return new PulseBusError(
    'BUS_CLOSED',
    'The bus is stopping or has stopped, and takes no new pulses. Stop the sender before the Nexus.',
  );
}

export function channelClosedError(): PulseBusError {
  return new PulseBusError('BUS_CLOSED', 'The PulseChannel refused the pulse: it has been closed.');
}

export function notStartedError(method: Method): PulseBusError {
  return new PulseBusError(
    'BUS_NOT_STARTED',
    `${method} needs a running bus. Await the start of the Host or the Nexus first, or use send, which holds the pulse until then.`,
  );
}

export function notDurable(method: Method, { plan }: DurableLane, instead: string): PulseBusError {
  return invalidOption(
    method,
    `flow ${plan.name} is durable, and its transport cannot honour "${method}". Use ${instead}.`,
  );
}
