// The names follow OpenTelemetry's semantic conventions for messaging, version 1.45.
import type { Attributes } from '@opentelemetry/api';
import { envelopesOf, type Work } from '../../bus/delivery/attempt';
import type { SendCall } from '../../bus/delivery/send-call';
import type { Envelope } from '../../bus/delivery/envelope';
import type { TransportSession } from '../../bus/contracts/transport';
import { aName } from '../../core/options';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';

const OPERATION = 'messaging.operation.name';
const DESTINATION = 'messaging.destination.name';

/** Those of a flow and, if they are of one class, of some of its pulses. They suit metrics. */
export function flowAttributes(
  flow: string | undefined,
  pulses: readonly Pulse[] = [],
): Attributes {
  const [type, other] = new Set(pulses.map(typeOf));
  return {
    'messaging.system.name': 'pulsebus',
    // Its name before version 1.45, by which most backends still know a messaging span.
    'messaging.system': 'pulsebus',
    ...(type && !other && { [DESTINATION]: nameOf(type) }),
    ...(flow !== undefined && { 'messaging.destination.subscription.name': flow }),
  };
}

export function sendAttributes({ method, envelope }: SendCall): Attributes {
  return {
    ...flowAttributes(undefined, [envelope.pulse]),
    [OPERATION]: method,
    'messaging.operation.type': 'send',
  };
}

export function processAttributes(flow: string, work: Work): Attributes {
  return {
    ...flowAttributes(flow, pulsesOf(work)),
    [OPERATION]: 'process',
    'messaging.operation.type': 'process',
  };
}

/** Those of one pulse, for spans and links only. */
export function messageAttributes({ pulse, correlationId }: Envelope): Attributes {
  return {
    'messaging.message.id': pulse.pulseId,
    'messaging.message.conversation_id': correlationId,
  };
}

export function serverAttributes(server: TransportSession['server']): Attributes {
  if (!server) return {};
  const { address, port } = server;
  return { 'server.address': address, ...(port !== undefined && { 'server.port': port }) };
}

export function errorAttributes(error: unknown): Attributes {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return { 'error.type': [code, name, '_OTHER'].find(aName.accepts) as string };
}

export function spanName(attributes: Attributes): string {
  return [attributes[OPERATION], attributes[DESTINATION] ?? []].flat().join(' ');
}

export function pulsesOf(work: Work): Pulse[] {
  return envelopesOf(work).map(({ pulse }) => pulse);
}
