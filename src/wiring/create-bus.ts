import type { Logger } from 'pino';
import { Bus } from '../bus/bus';
import { BusConduit } from '../bus/sending/bus-conduit';
import type { Conduit } from '../bus/contracts/conduit';
import { Nexus } from '../bus/nexus';
import type { FlowSource } from '../bus/contracts/flow-source';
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

/** Makes a bus, with threads plugged in, from options that have been checked. */
export function createBus(
  options: BusOptions,
  parts: { logger: Logger; channel: PulseChannel; source: FlowSource },
): WiredBus {
  const bus = new Bus({
    ...parts,
    settings: withDefaults(options),
    openOffloader: (host) => openOffloader(host, options.workers),
  });
  return { conduit: new BusConduit(bus.intake), nexus: new Nexus(bus), channel: parts.channel };
}
