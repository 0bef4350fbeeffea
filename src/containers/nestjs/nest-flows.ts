import type { Logger } from 'pino';
import type { Bus } from '../../bus/bus';
import type { FlowRegistration, FlowSource } from '../../bus/contracts/flow-source';
import { noop, RESOLVED } from '../../core/promises';
import { safeLog, type LevelledLog } from '../../core/log/safe-log';
import { Flow, type FlowClass } from '../../pulse/flow';
import { mergeOptions, type FlowOptions } from '../../pulse/flow-options';
import type { AppModules, NestModule } from './app-modules';
import { inspectFactories } from './inspect-factory';
import type { PulseBusOptions } from './options';
import { distinct, providersOf, type Provided } from './providers';
import { PulseScopes } from './pulse-scope';
import {
  flowClassOf,
  registrationOf,
  registrationOfUnprovided,
  registrationsOfMethods,
  serviceClassOf,
} from './registration';

/** What `forFeature` leaves in the container. */
export class Feature {
  constructor(
    readonly flows: readonly FlowClass[],
    readonly options?: FlowOptions,
  ) {}
}

/** The flows of one Nest app. */
export class NestFlows implements FlowSource {
  readonly #log: LevelledLog;
  readonly #scopes: PulseScopes;
  /** The providers that the bus has been given the flows of. */
  #searched: Provided[] = [];
  /** Lazy loads take turns, so that a class which two of them list is one flow. */
  #lastLoad: Promise<unknown> = RESOLVED;
  /** For `instancesOf`: the providers that are of a class, or are factories that may yet make one. */
  readonly #candidates = new Map<FlowClass, { instance: unknown; inject?: unknown }[]>();

  constructor(
    private readonly modules: AppModules,
    private readonly options: PulseBusOptions,
    logger: Logger,
  ) {
    this.#log = safeLog(logger);
    this.#scopes = new PulseScopes(this.#log);
  }

  declared(): FlowRegistration[] {
    return this.#registrations([], providersOf(this.modules.all));
  }

  instancesOf(base: FlowClass): Flow[] {
    const providers =
      this.#candidates.get(base) ??
      this.modules.all.flatMap(({ providers }) => [...providers.values()]);
    const candidates = providers.filter(({ instance, inject }) =>
      instance ? instance instanceof base : inject,
    );
    this.#candidates.set(base, candidates);
    return candidates.flatMap(({ instance }) => (instance ? (instance as Flow) : []));
  }

  async discover(): Promise<FlowRegistration[]> {
    const providers = providersOf(this.modules.all);
    const inspected = this.#inspect(providers);
    this.#lastLoad = inspected;
    this.#searched = await inspected;
    return this.#registrations([], this.#searched);
  }

  /** Gives `bus` the flows of lazy modules, unless `discover` has found them or is still to come. */
  addLoaded(bus: Bus, modules: readonly NestModule[]): Promise<void> {
    if (!bus.hasBegun) return RESOLVED;
    const added = this.#lastLoad.then(async () => {
      const searched = new Set(this.#searched.map(({ module }) => module));
      const loaded = modules.filter((module) => !searched.has(module));
      const providers = await this.#inspect(providersOf(loaded));
      const registrations = this.#registrations(this.#searched, providers);
      if (registrations.length > 0 && !bus.view.lifecycle.isStopping)
        await bus.addFlows(registrations);
      this.#searched = [...this.#searched, ...providers];
    });
    this.#lastLoad = added.catch(noop);
    return added;
  }

  async #inspect(providers: Provided[]): Promise<Provided[]> {
    if (this.options.inspectFactories === false) return providers;
    const isOpaque = (provider: Provided): boolean =>
      !flowClassOf(provider) && !serviceClassOf(provider);
    return inspectFactories(providers, isOpaque, this.#log);
  }

  /** The flows of `added`, without those that `earlier` has too. */
  #registrations(earlier: Provided[], added: Provided[]): FlowRegistration[] {
    const all = [...earlier, ...added];
    const fresh = new Set(added);
    const isAdded = (provider: Provided): boolean => fresh.has(provider);
    const features = this.#featuresOf(all);
    const optionsOf = (...keys: unknown[]): FlowOptions =>
      mergeOptions(
        ...features
          .filter(({ flows }) => flows.some((type) => keys.includes(type)))
          .map(({ options }) => options),
      );

    const classes = distinct(all.filter(flowClassOf), Flow)
      .filter(isAdded)
      .map((provider) => {
        const type = flowClassOf(provider)!;
        return registrationOf(type, provider, optionsOf(type, provider.token), this.#scopes);
      });

    const services = all.filter(serviceClassOf);
    const methods = [...new Set(services.map(serviceClassOf))].flatMap((service) =>
      distinct(
        services.filter((provider) => serviceClassOf(provider) === service),
        service!,
      )
        .filter(isAdded)
        .flatMap((provider) => registrationsOfMethods(service!, provider, this.#scopes)),
    );

    const known = new Set([
      ...all.flatMap((provider) => [provider.token, flowClassOf(provider)]),
      ...(earlier.length > 0 ? this.#featuresOf(earlier) : []).flatMap(({ flows }) => flows),
    ]);
    const unprovided = [...new Set(features.flatMap(({ flows }) => flows))]
      .filter((type) => !known.has(type))
      .map((type) => registrationOfUnprovided(type, optionsOf(type)));
    return [...classes, ...methods, ...unprovided];
  }

  #featuresOf(providers: Provided[]): Feature[] {
    return [
      new Feature(this.options.flows ?? []),
      ...providers.map(({ instance }) => instance).filter((value) => value instanceof Feature),
    ];
  }
}
