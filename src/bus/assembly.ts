import { PulseBusError } from '../core/errors';
import { aSyncFunction, invalidOption } from '../core/options';
import { noop } from '../core/promises';
import { namedTypesOf, type Flow } from '../pulse/flow';
import { nameOf } from '../pulse/pulse';
import { PulseRegistry } from '../pulse/wire';
import type { Attempt } from './delivery/attempt';
import { BatchLane } from './lanes/batch-lane';
import type { Bus } from './bus';
import { BusConduit } from './sending/bus-conduit';
import { DurableLane } from './lanes/durable-lane';
import { planFlows, type FlowPlan } from './contracts/flow-plan';
import { buildInline, type BuiltFlow } from './execution/inline';
import { Lane } from './lanes/memory-lane';
import { withMiddleware } from './execution/middleware';
import type { FlowRegistration, FlowSource } from './contracts/flow-source';
import type { Offloader, OpenOffloader } from './contracts/offloader';
import type { TransportSession } from './contracts/transport';
import type { Destination } from './sending/router';

/** What `start` builds and `stop` closes: the flows, their threads and their transport. */
export class Assembly {
  readonly destinations: Destination[] = [];
  session: TransportSession | undefined;
  readonly #pulses = new PulseRegistry();
  #offloader: Offloader | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly openOffloader: OpenOffloader,
  ) {}

  async build(source: FlowSource): Promise<void> {
    const { settings, logger } = this.bus;
    const registrations = await source.discover();
    const plans = planFlows(registrations, settings.defaults, () => this.#threads().maxThreads);
    this.#registerPulses(plans);
    for (const [index, plan] of plans.entries()) {
      const { invoker, instance } = await this.#buildFlow(registrations[index]!, plan);
      const matcher = instance ?? (plan.type.prototype as Flow);
      if (instance) checkMethods(instance, plan);
      const LaneType = plan.durable ? DurableLane : plan.batch ? BatchLane : Lane;
      const lane = new LaneType(this.bus, plan, withMiddleware(invoker, settings.middleware));
      this.destinations.push({ lane, matcher });
    }
    const flows = this.destinations
      .map(({ lane }) => lane)
      .filter((lane) => lane instanceof DurableLane);
    if (flows.length > 0)
      this.session = await settings.transport!.connect({ logger, flows, pulses: this.#pulses });
  }

  async close(): Promise<void> {
    const results = await Promise.allSettled([this.#offloader?.close(), this.session?.close()]);
    for (const result of results) {
      if (result.status === 'rejected')
        this.bus.log.error({ err: result.reason as unknown }, 'The bus did not close cleanly');
    }
  }

  async #buildFlow(registration: FlowRegistration, plan: FlowPlan): Promise<BuiltFlow> {
    const { name, type, worker, scope, durable } = plan;
    const { transport } = this.bus.settings;
    if (durable && !transport) {
      throw invalidOption(
        `Flow ${name}`,
        'it is "durable", but the bus has no "transport". Give it one, such as bullmqTransport(…).',
      );
    }
    const runsHere = !durable || transport!.consumes;
    if (runsHere && !worker && scope === 'singleton') return buildInline(registration, plan);
    checkMethods(type.prototype as Flow, plan, ['canHandle']);
    // A process that only sends needs none of the flow's dependencies.
    if (!runsHere) return { invoker: noop };
    if (!worker) return buildInline(registration, plan);
    return { invoker: await this.#threads().attach({ name, type, scope, module: worker }) };
  }

  #threads(): Offloader {
    return (this.#offloader ??= this.openOffloader({
      logger: this.bus.logger,
      pulses: this.#pulses,
      holdTimeout: (context) => (context as Attempt).slot?.holdTimeout(),
      conduitFor: (context) =>
        new BusConduit(this.bus.intake, (context as Attempt | undefined) ?? null),
    }));
  }

  /** Throws if a class that is known to cross shares its name with any other. */
  #registerPulses(plans: readonly FlowPlan[]): void {
    const { pulses } = this.bus.settings;
    for (const type of [...pulses, ...plans.flatMap(({ type }) => namedTypesOf(type))])
      this.#pulses.add(type);
    const remote = plans.filter(({ worker, durable }) => worker ?? durable);
    if (remote.length === 0) return;
    for (const type of [...pulses, ...remote.flatMap(({ type }) => namedTypesOf(type))])
      this.#pulses.typeNamed(nameOf(type));
  }
}

/** The compiler checks this for TypeScript, but not for JavaScript. */
function checkMethods(
  flow: Flow,
  { name, batch }: FlowPlan,
  methods = ['canHandle', batch ? 'handleBatch' : 'handle'],
): void {
  const refuse = (problem: string): never => {
    throw new PulseBusError('INVALID_FLOW', `Flow ${name} has ${problem}`);
  };
  const missing = methods.find((method) => typeof Reflect.get(flow, method) !== 'function');
  if (missing === 'canHandle')
    refuse('no canHandle method. Write it as a method, or extend Flow.of(SomePulse).');
  if (missing) refuse(`no ${missing} method. Write one.`);
  if (!aSyncFunction.accepts(Reflect.get(flow, 'canHandle')))
    refuse('an async canHandle, but routing cannot wait. Make it synchronous.');
}
