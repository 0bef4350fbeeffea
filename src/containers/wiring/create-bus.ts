import type { Logger } from 'pino';
import { Bus } from '../../bus/bus';
import { BusConduit } from '../../bus/sending/bus-conduit';
import type { Conduit } from '../../bus/contracts/conduit';
import { Nexus } from '../../bus/nexus';
import type { FlowSource } from '../../bus/contracts/flow-source';
import { HOST_ADVICE, type Advice } from '../../bus/contracts/lifecycle';
import type { PulseChannel } from '../../bus/contracts/pulse-channel';
import { withDefaults } from '../../bus/contracts/settings';
import { safeLog } from '../../core/log/safe-log';
import { flowControl } from '../../features/flow-control/policies';
import { Propagation } from '../../features/headers/propagation';
import { openOffloader } from '../../features/offload/offloader';
import { Schedule } from '../../features/schedules/schedule';
import { Subscriptions } from '../../features/subscriptions/subscriptions';
import { TransactionalSends } from '../../features/transactions/transactional-sends';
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
  const { parts } = bus;
  if (options.propagate)
    parts.observers.add(new Propagation(options.propagate, parts.settings.asyncContext));
  if (options.transport?.transactions) {
    const sends = new TransactionalSends(parts, options.transport.transactions);
    parts.observers.add(sends);
    parts.intake.intercept((call, next) => sends.intercept(call, next));
  }
  for (const schedule of options.schedules ?? [])
    parts.observers.add(new Schedule(schedule, new BusConduit(parts.intake, null), parts.log));
  const nexus = new Nexus(bus, new Subscriptions(parts));
  return { conduit: new BusConduit(parts.intake), nexus, channel };
}
