import type { Transport } from '../../../bus/contracts/transport';
import { durableTransport } from '../../engine/transport';
import { settingsOf, type BullmqOptions } from './options';
import { RedisStore } from './store';

/**
 * Carries durable flows on BullMQ. Each bus that is given it opens its own connections, at `start`.
 *
 * @example
 * addPulseBus(container, { transport: bullmqTransport({ connection: 'redis://localhost:6379' }) });
 */
export function bullmqTransport(options: BullmqOptions): Transport {
  const settings = settingsOf(options);
  return durableTransport(settings, {
    createStore: (host) => new RedisStore(settings, host),
    sharesRateLimits: true,
  });
}
