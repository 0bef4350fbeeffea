import type { Transport } from '../../../bus/contracts/transport';
import { settingsOf, type BullmqOptions } from './options';
import { Session } from './session';

/**
 * Carries durable flows on BullMQ. Each bus that is given it opens its own connections, at `start`.
 *
 * @example
 * addPulseBus(container, { transport: bullmqTransport({ connection: 'redis://localhost:6379' }) });
 */
export function bullmqTransport(options: BullmqOptions): Transport {
  // Held in the closure, so that logging the transport shows no password.
  const settings = settingsOf(options);
  return { consumes: settings.consume, connect: (host) => Session.open(settings, host) };
}
