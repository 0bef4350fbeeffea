import { PulseBusError } from '../core/errors';
import {
  aBoolean,
  aName,
  checkOptions,
  checkValue,
  invalidOption,
  isAbortSignal,
} from '../core/options';
import { waitRules } from '../core/collections/waiters';
import type { Graph } from '../toolkits/graph/graph';
import { HostedService } from '../hosting/hosted-service';
import type { FlowClass } from '../pulse/flow';
import type { PulseType } from '../pulse/pulse';
import type { Bus } from './bus';
import { graphOf } from './bus-graph';
import type { DeadLetter } from './contracts/dead-letter';
import type { DeadLetters, Fleet, Manager, PendingPulses } from './contracts/managing';
import type { Sagas } from './contracts/sagas';
import type { BusHealth, BusStats, FlowStats } from './contracts/stats';
import type {
  PulsesOf,
  SubscribeOptions,
  Subscriber,
  Subscription,
  WaitForOptions,
} from './contracts/subscription';
import { healthOf } from './health';
import type { BusView } from './view';

/** When `stop` gives up draining. */
export interface StopOptions {
  /** 0 to 2,147,483,647, or `Infinity`. Default: the bus's `stopTimeoutMs`. */
  timeoutMs?: number;
  /** Brings the deadline forward to when it aborts. */
  signal?: AbortSignal;
}

/** What `retire` may do. */
export interface RetireOptions {
  /** Deletes the pulses that still wait for the flow. Default false: they make `retire` reject. */
  discard?: boolean;
}

/** Not a private field, which cannot be read through the proxy that a tracer puts round a provider. */
const BUS = Symbol('bus');

/** @internal The bus behind a Nexus. */
export function busOf(nexus: Nexus): Bus {
  return Reflect.get(nexus, BUS) as Bus;
}

/** @internal What a feature may know of the bus behind a Nexus. */
export function viewOf(nexus: Nexus): BusView {
  return busOf(nexus).view;
}

/**
 * Routes each pulse to every flow that matches it. Get it from the container.
 *
 * @example
 * const nexus = container.get(Nexus);
 * await nexus.start();
 * const { undelivered } = await nexus.stop({ timeoutMs: 5000 });
 */
export class Nexus extends HostedService {
  /** The pulses that were not handled. */
  readonly deadLetters: DeadLetters;
  /** The pulses that have yet to be handled. */
  readonly pending: PendingPulses;
  /** The stored instances of sagas. */
  readonly sagas: Sagas;
  readonly #bus: Bus;
  readonly #manager: Manager;
  readonly #subscriber: Subscriber;

  /** @internal */
  constructor(bus: Bus, subscriber: Subscriber, manager: Manager, sagas: Sagas) {
    super();
    this.#bus = bus;
    Object.defineProperty(this, BUS, { value: bus });
    this.#subscriber = subscriber;
    this.sagas = sagas;
    this.#manager = manager;
    this.deadLetters = manager.deadLetters;
    this.pending = manager.pending;
  }

  /** Builds every flow, then delivers what has been sent so far. */
  start(): Promise<void> {
    return this.#bus.start();
  }

  /** Refuses new outside sends and drains, until the deadline. Gives what was left unhandled. */
  async stop(options: StopOptions | AbortSignal = {}): Promise<{ undelivered: DeadLetter[] }> {
    const limits = isAbortSignal(options) ? { signal: options } : options;
    checkOptions('Nexus.stop', limits, waitRules);
    return { undelivered: [...(await this.#bus.stop(limits))] };
  }

  /** Resolves when nothing is queued, running or retrying. Delayed pulses not yet due do not count. */
  async idle(): Promise<void> {
    const caller = this.#bus.parts.intake.senderOf(undefined);
    if (!caller) return this.#bus.idle();
    throw new PulseBusError(
      'DEADLOCK',
      `Flow ${caller.runner.name} waits for the bus to be idle, which it cannot be while the flow runs. Use sendAndWait.`,
    );
  }

  /** Starts no more attempts of this flow. Its pulses wait, up to its capacity. */
  pause(flow: FlowClass | string): void {
    this.#bus.parts.lanes.setPaused(flow, true);
  }

  /** Undoes `pause`. */
  resume(flow: FlowClass | string): void {
    this.#bus.parts.lanes.setPaused(flow, false);
  }

  /** Has no process begin an attempt of this durable flow, within a second and across restarts. */
  pauseEverywhere(flow: FlowClass | string): Promise<void> {
    return this.#manager.setPaused(flow, true);
  }

  /** Undoes `pauseEverywhere`. A process's own `pause` still holds there. */
  resumeEverywhere(flow: FlowClass | string): Promise<void> {
    return this.#manager.setPaused(flow, false);
  }

  /** The processes that use the transport, and every flow that it has stored. With no transport, this process. */
  fleet(): Promise<Fleet> {
    return this.#manager.fleet(() => this.health());
  }

  /**
   * Watches the pulses of these classes that this process accepts from now on. It holds nobody back.
   *
   * @example
   * for await (const order of nexus.subscribe(OrderPlaced, { signal })) socket.send(order.id);
   */
  subscribe<const Types extends PulseType | readonly PulseType[]>(
    types: Types,
    options?: SubscribeOptions<PulsesOf<Types>>,
  ): Subscription<PulsesOf<Types>> {
    return this.#subscriber.subscribe(types, options as SubscribeOptions) as never;
  }

  /**
   * Gives the next such pulse. Rejects with `BUS_CLOSED` if the bus stops first.
   *
   * @example
   * const paid = await nexus.waitFor(OrderPaid, { where: ({ id }) => id === order.id });
   */
  waitFor<const Types extends PulseType | readonly PulseType[]>(
    types: Types,
    options?: WaitForOptions<PulsesOf<Types>>,
  ): Promise<PulsesOf<Types>> {
    return this.#subscriber.waitFor(types, options as WaitForOptions) as never;
  }

  /** A snapshot of the counts. */
  stats(): BusStats {
    const { ledger, lanes } = this.#bus.parts;
    const flows = this.#bus.plans.map(({ name }, index): [string, FlowStats] => {
      const { queued = 0, running = 0, runner } = lanes.all[index] ?? {};
      const { handled = 0, retried = 0, deadLettered = 0 } = runner ?? {};
      return [name, { queued, running, handled, retried, deadLettered }];
    });
    return { sent: ledger.sent, unrouted: ledger.unrouted, flows: Object.fromEntries(flows) };
  }

  /** Whether the bus does its job, and if not, why. It asks no server, so a probe may call it often. */
  health(): BusHealth {
    return healthOf(this.#bus.parts, this.#bus.plans);
  }

  /** Removes from the transport the subscription of a durable flow that no service has any more. */
  async retire(flowName: string, options: RetireOptions = {}): Promise<void> {
    checkValue('Nexus.retire', 'flowName', flowName, aName);
    checkOptions('Nexus.retire', options, { discard: aBoolean });
    if (!this.#bus.parts.settings.transport)
      throw invalidOption('Nexus.retire', 'the bus has no "transport".');
    if (this.#bus.plans.some(({ name, durable }) => durable && name === flowName))
      throw invalidOption('Nexus.retire', `this bus still has flow ${flowName}. Remove it first.`);
    return this.#bus.withSession((session) => session.retire(flowName, options.discard ?? false));
  }

  /** Which pulses go to which flows, and what each flow has sent so far. */
  graph(): Graph {
    return graphOf(this.#bus.parts, this.#bus.plans);
  }
}
