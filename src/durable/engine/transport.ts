import type { Transport } from '../../bus/contracts/transport';
import type { Clock } from '../../core/clock';
import type { Store, StoreHost } from '../store/store';
import type { TransportSettings } from './options';
import { Session } from './session';

/** @internal What one kind of database gives to the engine. */
export interface Driver {
  /** Makes one bus's store, which connects only when it is opened. */
  createStore(host: StoreHost): Store;
  /** There if its stores have `transactions`. `current` gives the caller's, if any. */
  readonly transactions?: Transport['transactions'];
  /** Whether a `rateLimit` that does not say holds across processes. */
  readonly sharesRateLimits?: boolean;
  /** Times what pulses wait for. Default: the system's. */
  readonly clock?: Clock;
  /** Times deadlines, polls and renewals. Default: the system's. */
  readonly upkeepClock?: Clock;
  /** Is told of each session that has opened. */
  onSession?(session: Session): void;
}

/** @internal The engine on a store. The settings stay in the closure, so logging it shows no password. */
export function durableTransport(settings: TransportSettings, driver: Driver): Transport {
  return {
    consumes: settings.consume,
    transactions: driver.transactions,
    clock: driver.clock,
    connect: (host) => Session.open(settings, driver, host),
  };
}
