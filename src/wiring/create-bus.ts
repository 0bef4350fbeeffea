import type { Logger } from 'pino';
import { Bus } from '../bus/bus';
import { BusConduit } from '../bus/sending/bus-conduit';
import type { Conduit } from '../bus/contracts/conduit';
import { Nexus } from '../bus/nexus';
import type { FlowSource } from '../bus/contracts/flow-source';
import { HOST_ADVICE, type Advice } from '../bus/contracts/lifecycle';
import type { PulseChannel } from '../bus/contracts/pulse-channel';
import { withDefaults } from '../bus/contracts/settings';
import { openOffloader } from '../offload/offloader';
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

/** Makes a bus, with threads plugged in, from options that have been checked. */
export function createBus(
  options: BusOptions,
  { logger, channel, source, advice = HOST_ADVICE }: ContainerParts,
): WiredBus {
  const bus = new Bus(
    { settings: withDefaults(options), logger, channel, advice },
    {
      source,
      openOffloader: (host) => openOffloader(host, options.workers),
      policies: { startPolicies: () => [], arrivalPolicy: () => undefined },
    },
  );
  return { conduit: new BusConduit(bus.parts.intake), nexus: new Nexus(bus), channel };
}
