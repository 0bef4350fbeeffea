import { AuditFlow, isSameTrail } from '../../features/audit/audit-flow';
import type { AuditOptions } from '../../features/audit/options';
import { Conduit } from '../../bus/contracts/conduit';
import { busOf, Nexus } from '../../bus/nexus';
import { PulseChannel } from '../../bus/contracts/pulse-channel';
import { Logger, PulseReader, PulseWriter } from '../../bus/contracts/tokens';
import { describe, messageOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { checkOptions, invalidOption } from '../../core/options';
import { lazy } from '../../core/loading/lazy';
import { loadPino } from '../../core/log/pino';
import { HostedBus } from '../../hosting/hosted-bus';
import { HostedService, isBareToken, missingMethodOf } from '../../hosting/hosted-service';
import { checkFlowClass, type FlowClass } from '../../pulse/flow';
import { flowRules, type FlowOptions } from '../../pulse/flow-options';
import { isOrExtends, type Pulse } from '../../pulse/pulse';
import { busRules, type BusOptions } from '../wiring/bus-options';
import type { WiredBus } from '../wiring/create-bus';
import {
  autobinds,
  containerOf,
  wasBound,
  type Container,
  type ContainerLike,
  type Token,
} from './container';
import { ContainerFlows } from './container-flows';

// A worker thread, or a module that only declares pulses, makes no bus.
const wiring = lazy<typeof import('../wiring/create-bus')>(() => require('../wiring/create-bus'));

/**
 * Binds a bus in `container`: `Conduit`, `Nexus`, `Logger`, `PulseChannel` and its two ends.
 *
 * @example
 * addPulseBus(container, { flows: [SendReceipt], defaults: { concurrency: 8 } });
 * await container.get(Nexus).start();
 */
export function addPulseBus(container: ContainerLike, options: BusOptions = {}): void {
  const target = containerOf('addPulseBus', container);
  checkOptions('addPulseBus', options, busRules);
  if (target.isCurrentBound(Nexus)) {
    throw invalidOption(
      'addPulseBus',
      'this container already has a bus. Call it once, and add more flows with addFlow.',
    );
  }
  if (options.logger && target.isCurrentBound(Logger)) {
    throw invalidOption(
      'addPulseBus',
      'it was given a "logger", but Logger is already bound. Keep one of the two.',
    );
  }
  const source = ContainerFlows.of(target);
  for (const type of options.flows ?? []) {
    checkFlowClass('The "flows" option', type);
    source.add(type, undefined);
  }

  // Made on first use, so that Logger and PulseChannel can still be rebound.
  let wired: WiredBus | undefined;
  const bus = (): WiredBus =>
    (wired ??= wiring().createBus(options, {
      source,
      logger: target.get(Logger),
      channel: target.get(PulseChannel),
    }));
  source.isTaken = () => wired !== undefined && busOf(wired.nexus).hasBegun;

  if (options.logger ?? !hasLogger(target))
    bindOnce(target, Logger, () => (options.logger ?? defaultLogger()) as Logger);
  if (!target.isCurrentBound(PulseChannel))
    bindOnce(target, PulseChannel, () => new PulseChannel());
  bindOnce(target, Conduit, () => bus().conduit);
  bindOnce(target, Nexus, () => bus().nexus);
  bindOnce(target, PulseReader, () => bus().channel.reader);
  bindOnce(target, PulseWriter, () => bus().channel.writer);
  bindOnce(target, HostedBus, () => busOf(bus().nexus));
}

/**
 * Registers a flow, before or after `addPulseBus`. Registering it again only adds options, and the later win.
 *
 * @example
 * addFlow(container, SendReceipt, { concurrency: 8, retry: { attempts: 3 } });
 */
export function addFlow<P extends Pulse>(
  container: ContainerLike,
  type: FlowClass<P>,
  options?: FlowOptions<P>,
): void {
  const target = containerOf('addFlow', container);
  checkFlowClass('addFlow', type);
  checkOptions(`addFlow(${type.name})`, options, flowRules);
  ContainerFlows.of(target).add(type, options as FlowOptions | undefined);
}

/**
 * Adds an audit trail. It takes the place of an earlier one with the same name and destination.
 *
 * @example
 * addAuditFlow(container, { file: 'audit.jsonl', redact: ['card.number'], outcomes: true });
 */
export function addAuditFlow(container: ContainerLike, options?: AuditOptions): void {
  const target = containerOf('addAuditFlow', container);
  const flow = new AuditFlow(options);
  ContainerFlows.of(target).addInstance(flow, (other) => isSameTrail(flow, other));
}

const services = new WeakMap<Container, Set<unknown>>();

/**
 * Registers a service for a `Host` to start, after those added before it. Registering it again has no effect.
 *
 * @example
 * addHostedService(container, Poller);
 * await new Host(container).run();
 */
export function addHostedService(
  container: ContainerLike,
  type: new (...args: never[]) => HostedService,
): void {
  const target = containerOf('addHostedService', container);
  // `implements HostedService` compiles as well.
  if (!isOrExtends(type, HostedService) && missingMethodOf(type?.prototype)) {
    throw new PulseBusError(
      'INVALID_SERVICE',
      `addHostedService takes a class that extends HostedService or BackgroundService, but got ${describe(type)}.`,
    );
  }
  // The host starts the Nexus in any case.
  const added = services.get(target) ?? new Set<unknown>([Nexus]);
  if (added.has(type)) return;
  const cannotBuild = (cause: unknown): never => {
    throw new PulseBusError(
      'INVALID_SERVICE',
      `Service ${type.name} cannot be built. Check that each of its dependencies is bound, and that it is told which to inject. ${messageOf(cause)}`,
      { cause },
    );
  };
  try {
    if (!wasBound(target, type)) target.bind(type).to(type).inSingletonScope();
  } catch (cause) {
    cannotBuild(cause);
  }
  target.bind(HostedService).toDynamicValue(() => target.getAsync(type).catch(cannotBuild));
  services.set(target, added.add(type));
}

function hasLogger(container: Container): boolean {
  if (!wasBound(container, Logger)) return false;
  return !(autobinds(container) && isBareToken(container.get(Logger), Logger));
}

/** Synchronous: a buffer loses lines in a crash, and on a broken pipe pino never ends flushing it. */
function defaultLogger(): Logger {
  const { pino, destination } = loadPino();
  return pino(destination({ sync: true }));
}

function bindOnce<T>(container: Container, token: Token<T>, build: () => T): void {
  container.bind(token).toDynamicValue(build).inSingletonScope();
}
