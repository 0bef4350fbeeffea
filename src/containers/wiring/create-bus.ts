import type { Logger } from 'pino';
import { Bus } from '../../bus/bus';
import type { Conduit } from '../../bus/contracts/conduit';
import { Nexus } from '../../bus/nexus';
import type { FlowSource } from '../../bus/contracts/flow-source';
import { HOST_ADVICE, type Advice } from '../../bus/contracts/lifecycle';
import type { PulseChannel } from '../../bus/contracts/pulse-channel';
import { withDefaults } from '../../bus/contracts/settings';
import { safeLog } from '../../core/log/safe-log';
import { Trails } from '../../features/audit/trails';
import { flowControl } from '../../features/flow-control/policies';
import { Propagation } from '../../features/headers/propagation';
import { BusManager } from '../../features/managing/manager';
import { openOffloader } from '../../features/offload/offloader';
import { BusSagas } from '../../features/sagas/bus-sagas';
import { Schedule } from '../../features/schedules/schedule';
import { Subscriptions } from '../../features/subscriptions/subscriptions';
import { CurrentTransaction } from '../../features/transactions/current-transaction';
import type { BusOptions } from './bus-options';

/** What a container hands out. */
export interface WiredBus {
  readonly conduit: Conduit;
  readonly nexus: Nexus;
  readonly channel: PulseChannel;
}

/** What a container gives to its bus. */
export interface ContainerParts {
  readonly logger: Logger;
  readonly channel: PulseChannel;
  readonly source: FlowSource;
  readonly advice?: Advice;
}

/** Makes a bus, with threads and its other features plugged in, from options that have been checked. */
export function createBus(
  options: BusOptions,
  { logger, channel, source, advice = HOST_ADVICE }: ContainerParts,
): WiredBus {
  const bus = new Bus(
    { settings: withDefaults(options), logger, channel, advice },
    {
      source,
      openOffloader: (host) => openOffloader(host, options.workers),
      policies: flowControl(safeLog(logger)),
    },
  );
  const { view, conduit } = bus;
  const { propagate, transport, schedules = [] } = options;
  // Observers are told in this order, so an audit line has the captured headers.
  if (propagate) view.observe(new Propagation(propagate, view.settings.asyncContext));
  view.observe(new Trails(view, source));
  const current = transport?.transactions && new CurrentTransaction(transport.transactions);
  if (current) {
    view.observe(current);
    view.intercept((call, next) => {
      current.join(call);
      return next();
    });
  }
  const manager = new BusManager(view, (given) =>
    current ? current.ofCaller(given, view.callingAttempt()) : given,
  );
  for (const schedule of schedules) view.observe(new Schedule(schedule, view, manager.pending));
  return {
    conduit,
    nexus: new Nexus(bus, new Subscriptions(view), manager, new BusSagas(view)),
    channel,
  };
}
