import { PulseBusError } from '../core/errors';
import { aSyncFunction, invalidOption } from '../core/options';
import { noop, RESOLVED } from '../core/promises';
import { storedNamesOf } from '../pulse/definition';
import { namedTypesOf, type Flow } from '../pulse/flow';
import { PulseRegistry } from '../pulse/wire';
import { planFlows, type FlowPlan } from './contracts/flow-plan';
import type { FlowRegistration, FlowSource, Invoker } from './contracts/flow-source';
import { isObserverFlow } from './contracts/observer-flow';
import type { Offloader, OpenOffloader } from './contracts/offloader';
import { checkTransport } from './contracts/transport-checks';
import type { TransportHost, TransportSession } from './contracts/transport';
import type { Attempt } from './delivery/attempt';
import { buildInline, type BuiltFlow } from './execution/inline';
import { withMiddleware } from './execution/middleware';
import { healthOf } from './health';
import { createLane } from './lanes/create-lane';
import { DurableLane, type DurableLaneParts } from './lanes/durable-lane';
import type { Lane } from './lanes/lane';
import type { MemoryLaneParts } from './lanes/memory-lane';
import type { PolicySource } from './lanes/policies';
import type { Parts } from './parts';
import { BusConduit } from './sending/bus-conduit';
import type { Destination } from './sending/router';

/** What the floors above plug into a bus. */
export interface Adapters {
  readonly source: FlowSource;
  readonly openOffloader: OpenOffloader;
  readonly policies: PolicySource;
}

/** What `start` builds and `stop` closes: the flows, their threads and their transport. */
export class Assembly {
  session: TransportSession | undefined;
  #offloader: Offloader | undefined;
  /** One for all lanes: copies made by spreading would each have their own shape, and slow every pulse. */
  readonly #laneParts: MemoryLaneParts & DurableLaneParts;
  /** Builds take turns, so that two cannot give out one name. */
  #lastBuild: Promise<unknown> = RESOLVED;

  constructor(
    private readonly parts: Parts,
    private readonly adapters: Adapters,
  ) {
    const { host, contexts, activity, ledger, monitor, backlogs } = parts;
    const { scheduler, overflow, parking, lifecycle, router } = parts;
    this.#laneParts = {
      host,
      contexts,
      activity,
      ledger,
      monitor,
      backlogs,
      scheduler,
      overflow,
      parking,
      lifecycle,
      policies: adapters.policies,
      transportClock: parts.settings.transport?.clock,
      handles: (lane, pulse) => router.routeOf(pulse).durable.includes(lane),
    };
  }

  async build(): Promise<Destination[]> {
    const { transport, publishes } = this.parts.settings;
    const destinations = await this.#buildFlows(await this.adapters.source.discover());
    const durable = destinations.flatMap(({ lane }) => (lane instanceof DurableLane ? lane : []));
    const isWanted = this.parts.observers.all.some(({ needsTransport }) => needsTransport);
    if (durable.length + publishes.length === 0 && !transport?.transactions && !isWanted)
      return destinations;
    for (const { lane, matcher } of destinations)
      if (lane instanceof DurableLane) lane.learnTypes(this.parts.pulses.list(), matcher);
    this.session = await this.#connect({ flows: durable });
    for (const lane of durable) lane.attach(this.session, transport!.consumes);
    await Promise.all(this.parts.observers.all.map(async (one) => one.connected?.(this.session!)));
    return destinations;
  }

  /** Builds flows after `build`, and hands them to `use` before the next build begins. */
  buildMore(
    registrations: readonly FlowRegistration[],
    use: (destinations: Destination[]) => void,
  ): Promise<void> {
    const built = this.#lastBuild.then(() => this.#buildFlows(registrations)).then(use);
    this.#lastBuild = built.catch(noop);
    return built;
  }

  /** Opens a session that runs no flow, and can read the pulses that `plans` name. */
  connectToManage(plans: readonly FlowPlan[]): Promise<TransportSession> {
    const { settings, pulses } = this.parts;
    const named = plans.flatMap(({ type }) => namedTypesOf(type));
    const known = new PulseRegistry([...pulses.list(), ...settings.pulses, ...named]);
    return this.#connect({ flows: [], pulses: known, onlyManages: true });
  }

  #connect(own: Pick<TransportHost, 'flows'> & Partial<TransportHost>): Promise<TransportSession> {
    const { settings, logger, pulses, activity, lanes, ledger } = this.parts;
    const plans = (): FlowPlan[] => lanes.all.map(({ plan }) => plan);
    return settings.transport!.connect({
      logger,
      pulses,
      stuckAfterMs: settings.stuckAfterMs,
      loggedHeaders: settings.loggedHeaders,
      isBusy: () => activity.unparked > 0,
      problems: () => healthOf(this.parts, plans()).problems,
      reportAction: (report) => ledger.noteAction(report),
      ...own,
    });
  }

  async close(): Promise<void> {
    const results = await Promise.allSettled([this.#offloader?.close(), this.session?.close()]);
    // Observers come last, since a transport may report dead letters as it closes.
    const closing = this.parts.observers.all.map(async (observer) => observer.closing?.());
    results.push(...(await Promise.allSettled(closing)));
    for (const result of results) {
      if (result.status === 'rejected')
        this.parts.log.error({ err: result.reason as unknown }, 'The bus did not close cleanly');
    }
  }

  async #buildFlows(registrations: readonly FlowRegistration[]): Promise<Destination[]> {
    const { settings, lanes, lifecycle } = this.parts;
    const taken = lanes.all.map(({ plan }) => plan.name);
    const maxThreads = (): number => this.#threads().maxThreads;
    const plans = planFlows(registrations, settings.defaults, maxThreads, taken);
    const late = lifecycle.isRouting && plans.find(({ durable }) => durable);
    if (late) {
      const problem = 'a durable flow cannot be added after the start. Register it from the start.';
      throw invalidOption(`Flow ${late.name}`, problem);
    }
    checkTransport(settings, plans);
    this.#registerPulses(plans);
    const destinations: Destination[] = [];
    for (const [index, plan] of plans.entries()) {
      const { invoker, instance } = await this.#buildFlow(registrations[index]!, plan);
      if (instance) checkMethods(instance, plan);
      if (instance) await this.#announceBuilt(instance, plan);
      const lane = this.#laneFor(plan, invoker);
      destinations.push({ lane, matcher: instance ?? (plan.type.prototype as Flow) });
    }
    return destinations;
  }

  async #buildFlow(registration: FlowRegistration, plan: FlowPlan): Promise<BuiltFlow> {
    const { name, type, worker, scope, durable } = plan;
    const runsHere = !durable || this.parts.settings.transport!.consumes;
    if (runsHere && !worker && scope === 'singleton') return buildInline(registration, plan);
    checkMethods(type.prototype as Flow, plan, ['canHandle']);
    // A process that only sends needs none of the flow's dependencies.
    if (!runsHere) return { invoker: noop };
    if (!worker) return buildInline(registration, plan);
    return { invoker: await this.#threads().attach({ name, type, scope, module: worker }) };
  }

  async #announceBuilt(flow: Flow, plan: FlowPlan): Promise<void> {
    for (const observer of this.parts.observers.all) await observer.flowBuilt?.(flow, plan);
  }

  #laneFor(plan: FlowPlan, invoke: Invoker): Lane {
    const middleware = isObserverFlow(plan.type) ? [] : this.parts.settings.middleware;
    const invoker = withMiddleware(invoke, middleware);
    return createLane(plan, invoker, this.#laneParts);
  }

  #threads(): Offloader {
    const { logger, pulses, intake } = this.parts;
    return (this.#offloader ??= this.adapters.openOffloader({
      logger,
      pulses,
      holdTimeout: (context) => (context as Attempt).slot?.holdTimeout(),
      conduitFor: (context) => new BusConduit(intake, (context as Attempt | undefined) ?? null),
    }));
  }

  /** Throws if a class that is known to cross shares its name with any other. */
  #registerPulses(plans: readonly FlowPlan[]): void {
    const { settings, pulses } = this.parts;
    const listed = [...settings.pulses, ...settings.publishes];
    for (const type of [...listed, ...plans.flatMap(({ type }) => namedTypesOf(type))])
      pulses.add(type);
    const remote = plans.filter(({ worker, durable }) => worker ?? durable);
    if (remote.length + settings.publishes.length === 0) return;
    for (const type of [...listed, ...remote.flatMap(({ type }) => namedTypesOf(type))])
      for (const name of storedNamesOf(type)) pulses.typeNamed(name);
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
