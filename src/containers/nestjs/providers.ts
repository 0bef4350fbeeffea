import type { InjectionToken, Type } from '@nestjs/common';
import { INQUIRER, REQUEST, type ModuleRef } from '@nestjs/core';
import { isOrExtends } from '../../pulse/pulse';
import { AppModules, moduleRefOf, type NestModule } from './app-modules';
import { requireFields } from './private-parts';
import { BuiltInThreads } from './worker-provider';

type Factory = (...dependencies: unknown[]) => unknown;

/** One provider or controller of a Nest app, once Nest has built its singletons. */
export interface Provided {
  readonly token: InjectionToken;
  /** Names it in a message. */
  readonly label: string;
  readonly module: NestModule;
  /** The injector of its module. */
  readonly moduleRef: ModuleRef;
  /** Request-scoped, itself or through a dependency, or transient: it has no one `instance`. */
  readonly isScoped: boolean;
  /** Whether a `ContextIdStrategy` may share its instance, as it or all that it needs is durable. */
  readonly isDurable: boolean;
  /** Whether it says `durable: true` itself. */
  readonly isMarkedDurable: boolean;
  readonly instance: unknown;
  /** What its scoped factory made when it was inspected. */
  readonly sample?: unknown;
  readonly useClass: Type | undefined;
  readonly useFactory: Factory | undefined;
  readonly inject: readonly unknown[];
}

type Wrapper = ReturnType<NestModule['getProviderByKey']>;

/** The providers and controllers, without aliases, in the order in which Nest initialises them. */
export function providersOf(modules: readonly NestModule[]): Provided[] {
  const inOrder = [...modules].sort((a, b) => b.distance - a.distance);
  return inOrder.flatMap((module) =>
    [...module.getNonAliasProviders(), ...module.controllers]
      .filter(([token]) => token !== REQUEST && token !== INQUIRER && !isCopyToken(token))
      .map(([token, wrapper]) => describeProvider(module, token, wrapper)),
  );
}

const WRAPPER_FIELDS = ['metatype', 'inject', 'instance', 'isTransient', 'durable'];

function describeProvider(module: NestModule, token: InjectionToken, wrapper: Wrapper): Provided {
  // Another provider may lack a field rightly, but the wrapper of this factory of ours has them all.
  if (token === AppModules) requireFields(wrapper, 'InstanceWrapper', WRAPPER_FIELDS);
  const { metatype, inject } = wrapper;
  const isScoped = wrapper.isTransient || !wrapper.isDependencyTreeStatic();
  const instance: unknown = isScoped ? undefined : wrapper.instance;
  const useClass = instance instanceof BuiltInThreads ? token : !inject && metatype;
  return {
    token,
    label: `${nameOfToken(token)} in ${module.name}`,
    module,
    moduleRef: moduleRefOf(module),
    isScoped,
    isDurable: isScoped && !wrapper.isTransient && wrapper.isDependencyTreeDurable(),
    isMarkedDurable: wrapper.durable === true,
    instance,
    useClass: useClass ? (useClass as Type) : undefined,
    useFactory: metatype && inject ? (metatype as Factory) : undefined,
    inject: inject ?? [],
  };
}

const COPY = 'pulsebus.perAttempt';

/** A token for a request-scoped copy of a provider, which `providersOf` leaves out. */
export function copyToken(): symbol {
  return Symbol(COPY);
}

function isCopyToken(token: unknown): boolean {
  return typeof token === 'symbol' && token.description === COPY;
}

export function nameOfToken(token: unknown): string {
  return typeof token === 'function' ? token.name : String(token);
}

/**
 * Removes the duplicates among providers of `base`. A class counts once however many modules list
 * it, and not at all if a value or a factory has it as its token. Those count once for each instance.
 */
export function distinct(
  providers: readonly Provided[],
  base: abstract new (...args: never[]) => unknown,
): Provided[] {
  const custom = providers.filter(({ useClass }) => !useClass);
  const classes = providers.filter(
    ({ useClass }) => useClass && !custom.some(({ token }) => token === useClass),
  );
  const isSame = (a: Provided, b: Provided): boolean => {
    if (a.instance instanceof base && a.instance === b.instance) return true;
    if (isOrExtends(a.useClass, base)) return a.useClass === b.useClass;
    // Mocks and scoped factories have no instance of `base` to compare.
    return !(a.instance instanceof base) && a.token === b.token && a.useFactory === b.useFactory;
  };
  const kept = [...classes, ...custom].filter(
    (provider, index, all) => !all.slice(0, index).some((earlier) => isSame(provider, earlier)),
  );
  return providers.filter((provider) => kept.includes(provider));
}
