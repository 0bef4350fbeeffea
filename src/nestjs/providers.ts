import type { InjectionToken, Type } from '@nestjs/common';
import { ModuleRef, type ModulesContainer } from '@nestjs/core';
import { isOrExtends } from '../pulse/pulse';
import { BuiltInThreads } from './worker-provider';

type Factory = (...dependencies: unknown[]) => unknown;

/** One provider of a Nest app, once Nest has built its singletons. */
export interface Provided {
  readonly token: InjectionToken;
  /** Names it in a message. */
  readonly label: string;
  /** The injector of its module. */
  readonly moduleRef: ModuleRef;
  /** Request-scoped, itself or through a dependency, or transient: it has no one `instance`. */
  readonly isScoped: boolean;
  readonly instance: unknown;
  readonly useClass: Type | undefined;
  readonly useFactory: Factory | undefined;
  readonly inject: readonly unknown[];
}

/** Every provider but the aliases, in the order in which Nest initialises their modules. */
export function providersOf(modules: ModulesContainer): Provided[] {
  const inOrder = [...modules.values()].sort((a, b) => b.distance - a.distance);
  return inOrder.flatMap((module) => {
    const moduleRef = module.getProviderByKey<ModuleRef>(ModuleRef).instance;
    return module.getNonAliasProviders().map(([token, wrapper]): Provided => {
      const { metatype, inject } = wrapper;
      const isScoped = wrapper.isTransient || !wrapper.isDependencyTreeStatic();
      const instance: unknown = isScoped ? undefined : wrapper.instance;
      const useClass = instance instanceof BuiltInThreads ? token : !inject && metatype;
      return {
        token,
        label: `${nameOfToken(token)} in ${module.name}`,
        moduleRef,
        isScoped,
        instance,
        useClass: useClass ? (useClass as Type) : undefined,
        useFactory: metatype && inject ? (metatype as Factory) : undefined,
        inject: inject ?? [],
      };
    });
  });
}

export function nameOfToken(token: unknown): string {
  return typeof token === 'function' ? token.name : String(token);
}

/**
 * Leaves one provider for each `base` provided. A class counts once however many modules list it,
 * and gives way to a value or a factory under its token. Those count once for each instance.
 */
export function distinct(
  providers: readonly Provided[],
  base: abstract new () => unknown,
): Provided[] {
  const custom = providers.filter(({ useClass }) => !useClass);
  const classes = providers.filter(
    ({ useClass }) => useClass && !custom.some(({ token }) => token === useClass),
  );
  const isSame = (a: Provided, b: Provided): boolean => {
    if (a.instance instanceof base && a.instance === b.instance) return true;
    if (isOrExtends(a.useClass, base)) return a.useClass === b.useClass;
    // A mock, or a scoped factory.
    return !(a.instance instanceof base) && a.token === b.token && a.useFactory === b.useFactory;
  };
  const kept = [...classes, ...custom].filter(
    (provider, index, all) => !all.slice(0, index).some((earlier) => isSame(provider, earlier)),
  );
  return providers.filter((provider) => kept.includes(provider));
}
