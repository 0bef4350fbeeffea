import { Module, type DynamicModule, type FactoryProvider, type Provider } from '@nestjs/common';
import { HttpAdapterHost, LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import { Conduit } from '../../bus/contracts/conduit';
import type { Advice } from '../../bus/contracts/lifecycle';
import { busOf, Nexus } from '../../bus/nexus';
import { PulseChannel } from '../../bus/contracts/pulse-channel';
import { Logger, PulseReader, PulseWriter } from '../../bus/contracts/tokens';
import { anObject, checkOptions, checkValue, invalidOption } from '../../core/options';
import { checkFlowClass, type FlowClass } from '../../pulse/flow';
import { flowRules, type FlowOptions } from '../../pulse/flow-options';
import type { Pulse } from '../../pulse/pulse';
import { createBus, type WiredBus } from '../wiring/create-bus';
import { AppModules } from './app-modules';
import { LastHooks, PulseBusHooksModule } from './hooks';
import { AppLifecycle, lifecycles } from './lifecycle';
import { Feature, NestFlows } from './nest-flows';
import { nestLogger } from './nest-logger';
import {
  asyncRules,
  checkBusOptions,
  type PulseBusAsyncOptions,
  type PulseBusOptions,
} from './options';
import { keepTracedCallsQuiet } from './traced-calls';
import { letWorkerFlowsProvideThemselves } from './worker-provider';

letWorkerFlowsProvideThemselves();

const OPTIONS = Symbol('PulseBusOptions');
const BUS = Symbol('PulseBus');

const advice: Advice = {
  start:
    'Await app.init() or app.listen() first (a hybrid app needs one too, and onModuleInit is too early)',
  stop: 'Await app.close() first, or use closeOnSignal(app) or app.enableShutdownHooks()',
  stopSender: 'Stop the sender before app.close() ends, in its onModuleDestroy for example',
};

/**
 * Adds a bus to a Nest app. It finds the flows, `@OnPulse` methods and hosted services of every module.
 *
 * @example
 * \@Module({ imports: [PulseBusModule.forRoot()], providers: [Notifications] })
 * class AppModule {}
 */
@Module({})
export class PulseBusModule {
  /** Makes `Conduit`, `Nexus` and `Logger` injectable everywhere. Import it once. */
  static forRoot(options: PulseBusOptions = {}): DynamicModule {
    checkBusOptions('PulseBusModule.forRoot', options);
    return rootModule({ useFactory: () => options }, options.flows);
  }

  /** As `forRoot`, with options that are computed from other providers. */
  static forRootAsync(options: PulseBusAsyncOptions): DynamicModule {
    const owner = 'PulseBusModule.forRootAsync';
    checkOptions(owner, options ?? {}, asyncRules);
    const useFactory = async (...dependencies: unknown[]): Promise<PulseBusOptions> => {
      const made = await options.useFactory(...dependencies);
      checkValue(owner, 'the result of useFactory', made, anObject);
      checkBusOptions(owner, made);
      return made;
    };
    return rootModule({ ...options, useFactory });
  }

  /**
   * Gives a flow options that win over `@flow`. It must also be a provider, unless it runs on
   * worker threads or only in another process.
   */
  static forFeature<P extends Pulse>(flow: FlowClass<P>, options?: FlowOptions<P>): DynamicModule;
  /** The same, for several flows. */
  static forFeature(flows: readonly FlowClass[], options?: FlowOptions): DynamicModule;
  static forFeature(flows: FlowClass | readonly FlowClass[], options?: FlowOptions): DynamicModule {
    const owner = 'PulseBusModule.forFeature';
    const types = [flows].flat();
    for (const type of types) checkFlowClass(owner, type);
    checkOptions(owner, options, flowRules);
    const useFactory = (lifecycle?: AppLifecycle): Feature => {
      if (!lifecycle) throw noBusError(owner);
      return new Feature(types, options);
    };
    // A token of its own, or Nest's 'deep-hash' keys would take two features for one.
    const provide = `PulseBusFeature${++featureCount}`;
    return {
      module: PulseBusFeatureModule,
      providers: [{ provide, useFactory, inject: [{ token: AppLifecycle, optional: true }] }],
    };
  }
}

@Module({})
class PulseBusFeatureModule {}

let featureCount = 0;

/** @internal */
export function noBusError(owner: string): Error {
  return invalidOption(
    owner,
    'the app has no bus. Import PulseBusModule.forRoot() in its root module.',
  );
}

function rootModule(source: PulseBusAsyncOptions, flows: readonly FlowClass[] = []): DynamicModule {
  const options: FactoryProvider = {
    provide: OPTIONS,
    inject: [ModulesContainer, ...(source.inject ?? [])],
    useFactory: (modules: ModulesContainer, ...dependencies: unknown[]) => {
      checkIsOnlyRoot(modules);
      return source.useFactory(...dependencies);
    },
  };
  const shared = [...injectables, ...(flows as Provider[])];
  return {
    module: PulseBusModule,
    global: true,
    imports: [...(source.imports ?? []), PulseBusHooksModule],
    providers: [options, appModules, appFlows, bus, tracing, LastHooks, ...shared],
    exports: shared,
  };
}

function checkIsOnlyRoot(modules: ModulesContainer): void {
  if ([...modules.values()].filter(({ providers }) => providers.has(BUS)).length === 1) return;
  throw invalidOption(
    'PulseBusModule',
    'forRoot or forRootAsync is imported twice, but an app has one bus. Import it once, in the root module: it is global.',
  );
}

const appModules: FactoryProvider<AppModules> = {
  provide: AppModules,
  inject: [ModulesContainer, LazyModuleLoader],
  useFactory: (container: ModulesContainer, loader: LazyModuleLoader) =>
    new AppModules(container, loader),
};

const appFlows: FactoryProvider<NestFlows> = {
  provide: NestFlows,
  inject: [AppModules, OPTIONS, Logger],
  useFactory: (modules: AppModules, options: PulseBusOptions, logger: Logger) =>
    new NestFlows(modules, options, logger),
};

const bus: FactoryProvider<WiredBus> = {
  provide: BUS,
  inject: [OPTIONS, Logger, PulseChannel, NestFlows],
  useFactory: (
    options: PulseBusOptions,
    logger: Logger,
    channel: PulseChannel,
    source: NestFlows,
  ) => createBus(options, { logger, channel, source, advice }),
};

const tracing: FactoryProvider<boolean> = {
  provide: Symbol('PulseBusIsTraced'),
  inject: [BUS, Conduit, Nexus],
  useFactory: (wired: WiredBus, conduit: Conduit, nexus: Nexus) => {
    // An app that injects the bus's own objects has no tracer round them, and pays nothing.
    const isTraced = conduit !== wired.conduit || nexus !== wired.nexus;
    if (isTraced) keepTracedCallsQuiet(wired);
    return isTraced;
  },
};

const injectables: FactoryProvider[] = [
  {
    provide: Logger,
    inject: [OPTIONS],
    useFactory: ({ logger, structuredLogs }: PulseBusOptions) =>
      logger ?? nestLogger(structuredLogs),
  },
  { provide: PulseChannel, useFactory: () => new PulseChannel() },
  { provide: Conduit, inject: [BUS], useFactory: ({ conduit }: WiredBus) => conduit },
  { provide: Nexus, inject: [BUS], useFactory: ({ nexus }: WiredBus) => nexus },
  { provide: PulseReader, inject: [BUS], useFactory: ({ channel }: WiredBus) => channel.reader },
  { provide: PulseWriter, inject: [BUS], useFactory: ({ channel }: WiredBus) => channel.writer },
  {
    provide: AppLifecycle,
    inject: [BUS, AppModules, NestFlows, HttpAdapterHost, ModulesContainer],
    useFactory: (
      { nexus }: WiredBus,
      modules: AppModules,
      flows: NestFlows,
      http: HttpAdapterHost,
      container: ModulesContainer,
    ) => {
      const lifecycle = new AppLifecycle(busOf(nexus), modules, http);
      modules.onLoaded = async (loaded) => {
        await flows.addLoaded(busOf(nexus), loaded);
        await lifecycle.startLoadedServices(loaded);
      };
      lifecycles.set(container, lifecycle);
      return lifecycle;
    },
  },
];
