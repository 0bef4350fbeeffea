import { Scope, type FactoryProvider, type Type } from '@nestjs/common';
import { ContextIdFactory, type ContextId, type ModuleRef } from '@nestjs/core';
import type { FlowFactory } from '../../bus/contracts/flow-source';
import type { Log } from '../../core/log/safe-log';
import type { ServiceFlow } from '../../bus/contracts/service-flow';
import { dependenciesOf } from '../../features/offload/dependencies';
import { hasGivenId } from '../../pulse/given-id';
import { typeOf, type Pulse } from '../../pulse/pulse';
import { fieldsOf, fromWire } from '../../pulse/wire';
import { copyToken, nameOfToken, type Provided } from './providers';

type Resolve = (scope: ContextId) => Promise<object>;

/** Gives each attempt of a flow a request scope of its own, whose `REQUEST` is the pulse or the batch. */
export class PulseScopes {
  #hasWarned = false;

  constructor(private readonly log: Log) {}

  /**
   * Builds `provider` for each attempt. If `mayShare`, a `ContextIdStrategy` may give a tenant's
   * attempts one instance, which is then not disposed of.
   */
  factoryOf(
    provider: Provided,
    mayShare: boolean,
    { on, owning }: Pick<ServiceFlow, 'on' | 'owning'>,
  ): FlowFactory {
    checkDependencies(provider);
    const { token, moduleRef, isScoped, isDurable } = provider;
    const resolve: Resolve =
      isScoped && (mayShare || !isDurable)
        ? (scope) => moduleRef.resolve(token, scope, { strict: true })
        : requestScopedCopyOf(provider);
    return async (input) => {
      const scope = this.#scopeOf(input);
      const request = isDurable ? (scope.payload ?? input) : withPayload(input, scope.payload);
      moduleRef.registerRequestByContextId(request, scope);
      const tenant = mayShare && isDurable && scope.getParent?.({ token, isTreeDurable: true });
      const instance = await resolve(scope);
      return tenant && tenant !== scope ? on(instance) : owning(instance);
    };
  }

  #scopeOf(input: object): ContextId {
    try {
      return ContextIdFactory.getByRequest(input, []);
    } catch (err) {
      // A strategy that was written for HTTP requests alone must not fail the flow.
      if (!this.#hasWarned) {
        this.log.warn(
          { err },
          'The ContextIdStrategy threw for a pulse, so durable providers are built for each such attempt. Have its attach read the tenant from a pulse too',
        );
      }
      this.#hasWarned = true;
      return ContextIdFactory.create();
    }
  }
}

/** Nest adds a strategy's payload to the request. Other flows have the pulse too, so this copies it. */
function withPayload(input: Pulse | Pulse[], payload: unknown): object {
  if (typeof payload !== 'object' || payload === null) return input;
  if (Array.isArray(input)) return Object.assign([...input], payload);
  const identity = { id: input.pulseId, time: input.pulseTime, idGiven: hasGivenId(input) };
  return fromWire(typeOf(input), { ...identity, fields: { ...fieldsOf(input), ...payload } });
}

/**
 * Resolves a provider of which Nest would keep one instance. `ModuleRef.create` would be simpler,
 * but early versions of Nest 11 give what it builds transient dependencies that were never constructed.
 */
function requestScopedCopyOf({
  module,
  moduleRef,
  useClass,
  useFactory,
  inject,
}: Provided): Resolve {
  const provide = copyToken();
  const source = useClass ? { useClass } : ({ useFactory, inject } as FactoryProvider);
  module.addProvider({ ...source, provide, scope: Scope.REQUEST, durable: false });
  // A `ModuleRef` that has been used does not see providers that are added later.
  const injector = new (moduleRef.constructor as new () => ModuleRef)();
  return (scope) => injector.resolve(provide, scope, { strict: true });
}

/** Nest would notice that a request-scoped provider lacks a dependency only at the first pulse. */
function checkDependencies(provider: Provided): void {
  for (const { token, optional } of dependenciesOf(provider)) {
    try {
      if (!optional) provider.moduleRef.introspect(token as Type);
    } catch (cause) {
      throw new Error(`No module provides ${nameOfToken(token)}.`, { cause });
    }
  }
}
