import { INQUIRER, REQUEST, type ModulesContainer } from '@nestjs/core';
import type { Logger } from 'pino';
import type { FlowRegistration, FlowSource } from '../bus/contracts/flow-source';
import { Flow, type FlowClass } from '../pulse/flow';
import { mergeOptions, type FlowOptions } from '../pulse/flow-options';
import { sampleOf } from './inspect-factory';
import type { PulseBusOptions } from './options';
import { distinct, providersOf, type Provided } from './providers';
import { flowClassOf, registrationOf, registrationOfUnprovided } from './registration';

/** What `forFeature` leaves in the container. */
export class Feature {
  constructor(
    readonly flows: readonly FlowClass[],
    readonly options?: FlowOptions,
  ) {}
}

/** The flows of one Nest app. */
export class NestFlows implements FlowSource {
  constructor(
    private readonly modules: ModulesContainer,
    private readonly options: PulseBusOptions,
    private readonly logger: Logger,
  ) {}

  declared(): FlowRegistration[] {
    return this.#registrations(providersOf(this.modules), new Map());
  }

  async discover(): Promise<FlowRegistration[]> {
    const providers = providersOf(this.modules);
    return this.#registrations(providers, await this.#inspectFactories(providers));
  }

  #registrations(providers: Provided[], samples: Map<Provided, unknown>): FlowRegistration[] {
    const features = [
      new Feature(this.options.flows ?? []),
      ...providers.map(({ instance }) => instance).filter((value) => value instanceof Feature),
    ];
    const optionsOf = (...keys: unknown[]): FlowOptions =>
      mergeOptions(
        ...features
          .filter(({ flows }) => flows.some((type) => keys.includes(type)))
          .map(({ options }) => options),
      );
    const typeOf = (provider: Provided): FlowClass | undefined =>
      flowClassOf(provider, samples.get(provider));

    const provided = distinct(providers.filter(typeOf), Flow);
    const known = new Set(providers.flatMap((provider) => [provider.token, typeOf(provider)]));
    const unprovided = new Set(features.flatMap(({ flows }) => flows));
    return [
      ...provided.map((provider) => {
        const type = typeOf(provider)!;
        return registrationOf(type, provider, optionsOf(type, provider.token));
      }),
      ...[...unprovided]
        .filter((type) => !known.has(type))
        .map((type) => registrationOfUnprovided(type, optionsOf(type))),
    ];
  }

  /** Samples the scoped factories whose token does not say what they make. */
  async #inspectFactories(providers: Provided[]): Promise<Map<Provided, unknown>> {
    if (this.options.inspectFactories === false) return new Map();
    const opaque = providers.filter(
      (provider) =>
        provider.isScoped &&
        provider.useFactory &&
        provider.token !== REQUEST &&
        provider.token !== INQUIRER &&
        !flowClassOf(provider),
    );
    const samples = await Promise.all(opaque.map(sampleOf));
    const unknown = opaque.filter((_, index) => samples[index] === undefined);
    if (unknown.length > 0) {
      this.logger.warn(
        { providers: unknown.map(({ label }) => label) },
        'Cannot tell whether these scoped factories make flows, so they get no pulses. Give one that does its flow class as its token. If none does, set inspectFactories: false',
      );
    }
    return new Map(opaque.map((provider, index) => [provider, samples[index]]));
  }
}
