import type { Rider } from '../contracts/transport';
import type { Envelope } from './envelope';

const RIDERS = {};

/** Has the transport store `rider` with this send, even if no durable flow takes the pulse. */
export function addRider(envelope: Envelope, rider: Rider): void {
  envelope.attach(RIDERS, [...(ridersOf(envelope) ?? []), rider]);
}

export function ridersOf(envelope: Envelope): readonly Rider[] | undefined {
  return envelope.attachmentOf(RIDERS) as Rider[] | undefined;
}
