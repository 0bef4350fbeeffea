// A send as a transport stores it, and back. What is left out here does not leave the process.
import type { TransportMessage } from '../contracts/transport';
import { baggageIn, baggageHeadersOf } from './baggage';
import { Envelope } from './envelope';
import { NO_HEADERS } from './headers';
import { ridersOf } from './riders';

export function transportMessageOf(envelope: Envelope): TransportMessage {
  const { pulse, correlationId, causationId, priority } = envelope;
  const { baggage, trace, headers, tag } = envelope.metadata;
  const carried = baggageHeadersOf(baggage);
  return {
    pulse,
    correlationId,
    causationId,
    priority,
    headers: carried ? { ...trace?.headers, ...carried } : trace?.headers,
    userHeaders: headers === NO_HEADERS ? undefined : headers,
    tag,
    riders: ridersOf(envelope),
  };
}

export function envelopeOf(message: TransportMessage): Envelope {
  const { pulse, priority, correlationId, causationId, headers, userHeaders, tag } = message;
  return new Envelope(pulse, priority).set({
    correlation: correlationId,
    cause: causationId,
    trace: headers && { headers },
    baggage: baggageIn(headers),
    headers: userHeaders && Object.freeze({ ...userHeaders }),
    tag,
  });
}
