import { PulseBusError } from '../core/errors';
import { checkOptions, isAbortSignal } from '../core/options';
import { waitRules } from '../core/waiters';
import type { Graph } from '../graph/graph';
import { HostedService } from '../hosting/hosted-service';
import type { FlowClass } from '../pulse/flow';
import type { Bus } from './bus';
import { graphOf, plansOf } from './bus-graph';
import type { DeadLetter } from './contracts/dead-letter';
import { deadLettersOf, type DeadLetters } from './dead-letters';

/** When `stop` gives up draining. */
export interface StopOptions {
  /** 0 to 2,147,483,647, or `Infinity`. Default: the bus's `stopTimeoutMs`. */
  timeoutMs?: number;
  /** Brings the deadline forward to when it aborts. */
  signal?: AbortSignal;
}

/** One flow's counts, in pulses. */
export interface FlowStats {
  /** Waiting for a first attempt, or for another. */
  queued: number;
  running: number;
  handled: number;
  /** Failed attempts that another was to follow. */
  retried: number;
  deadLettered: number;
}

/** The bus's counts since it was made. */
export interface BusStats {
  /** Pulses accepted. */
  sent: number;
  /** Those of them that matched no flow. */
  unrouted: number;
  /** By the flow's name. */
  flows: Record<string, FlowStats>;
}

/** @internal The bus behind a Nexus. */
export let busOf: (nexus: Nexus) => Bus;

/** Routes each pulse to every flow that matches it. Get it from the container. */
export class Nexus extends HostedService {
  /** The pulses that were not handled. */
  readonly deadLetters: DeadLetters;
  readonly #bus: Bus;

  /** @internal */
  constructor(bus: Bus) {
    super();
    this.#bus = bus;
    this.deadLetters = deadLettersOf(bus);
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
    const caller = this.#bus.intake.senderOf(undefined);
    if (!caller) return this.#bus.idle();
    throw new PulseBusError(
      'DEADLOCK',
      `Flow ${caller.runner.name} waits for the bus to be idle, which it cannot be while the flow runs. Use sendAndWait.`,
    );
  }

  /** Starts no more attempts of this flow. Its pulses wait, up to its capacity. */
  pause(flow: FlowClass | string): void {
    this.#bus.pauses.set(flow, true);
  }

  /** Undoes `pause`. */
  resume(flow: FlowClass | string): void {
    this.#bus.pauses.set(flow, false);
  }

  /** A snapshot of the counts. */
  stats(): BusStats {
    const { ledger, lanes } = this.#bus;
    const flows = plansOf(this.#bus).map(({ name }, index): [string, FlowStats] => {
      const { queued = 0, running = 0, runner } = lanes[index] ?? {};
      const { handled = 0, retried = 0, deadLettered = 0 } = runner ?? {};
      return [name, { queued, running, handled, retried, deadLettered }];
    });
    return { sent: ledger.sent, unrouted: ledger.unrouted, flows: Object.fromEntries(flows) };
  }

  /** Which pulses go to which flows, and what each flow has sent so far. */
  graph(): Graph {
    return graphOf(this.#bus);
  }

  static {
    busOf = (nexus): Bus => nexus.#bus;
  }
}
