import { Inject, Optional, type InjectionToken, type Type } from '@nestjs/common';
import { ContextIdFactory, type ContextId } from '@nestjs/core';
import type { FlowFactory } from '../bus/contracts/flow-source';
import { dependenciesOf, type Dependency } from '../offload/dependencies';
import type { Flow } from '../pulse/flow';
import { nameOfToken, type Provided } from './providers';

/** Builds the provider's flow in a new request scope, whose `REQUEST` is the pulse or the batch. */
export function scopePerPulse(provider: Provided): FlowFactory {
  checkDependencies(provider);
  const build = builderOf(provider);
  return (input) => {
    const scope = ContextIdFactory.create();
    provider.moduleRef.registerRequestByContextId(input, scope);
    return build(scope) as Promise<Flow>;
  };
}

function builderOf(provider: Provided): (scope: ContextId) => Promise<unknown> {
  const { token, moduleRef, isScoped, useClass, useFactory } = provider;
  if (isScoped) return (scope) => moduleRef.resolve(token, scope, { strict: true });
  // To Nest it is a singleton, so `resolve` would give the same instance each time.
  if (useClass) return (scope) => moduleRef.create(useClass, scope);
  const collector = collectorOf(dependenciesOf(provider));
  return async (scope) => useFactory!(...(await moduleRef.create(collector, scope)).values);
}

/** A class that Nest builds with these dependencies, and that only keeps them. */
function collectorOf(dependencies: readonly Dependency[]): Type<{ values: unknown[] }> {
  class Collector {
    readonly values: unknown[];

    constructor(...values: unknown[]) {
      this.values = values;
    }
  }
  for (const [index, { token, optional }] of dependencies.entries()) {
    Inject(token as InjectionToken)(Collector, undefined, index);
    if (optional) Optional()(Collector, undefined, index);
  }
  return Collector;
}

/** Nest would miss a request-scoped provider's dependency only when the first pulse came. */
function checkDependencies(provider: Provided): void {
  for (const { token, optional } of dependenciesOf(provider)) {
    try {
      if (!optional) provider.moduleRef.introspect(token as Type);
    } catch (cause) {
      throw new Error(`No module provides ${nameOfToken(token)}.`, { cause });
    }
  }
}
