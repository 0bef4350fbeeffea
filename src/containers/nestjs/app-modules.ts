import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { missingFromNest } from './private-parts';

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

interface InstanceLoader {
  createInstancesOfDependencies(modules: Map<string, NestModule>): Promise<void>;
}

/** The modules of an app: those that it begins with, and each lazy one once it has been loaded. */
export class AppModules {
  /** Called with a lazy module and its lazy imports. Its `load` waits for it, and fails with it. */
  onLoaded: ((tree: readonly NestModule[]) => Promise<void>) | undefined;
  readonly #modules: Set<NestModule>;
  /** Lazy modules whose providers exist. The container also holds those that are still being built. */
  readonly #built = new WeakSet<NestModule>();
  readonly #byRef = new WeakMap<ModuleRef, NestModule>();
  /** An app may call `load` for each request, so each module is added once. */
  readonly #additions = new WeakMap<NestModule, Promise<void>>();

  constructor(container: ModulesContainer, loader: LazyModuleLoader) {
    this.#modules = new Set(container.values());
    const { instanceLoader } = loader as unknown as { instanceLoader?: Partial<InstanceLoader> };
    if (instanceLoader?.createInstancesOfDependencies)
      this.#watch(loader, instanceLoader as InstanceLoader);
    // A test's mock of the loader is left alone, and an app that loads nothing lazily still runs.
    else if (loader.load === LazyModuleLoader.prototype.load)
      loader.load = () => Promise.reject(missingFromNest('LazyModuleLoader.instanceLoader'));
  }

  get all(): NestModule[] {
    return [...this.#modules];
  }

  /** Nest has no hook for a lazy load. Nest 12 resolves a module's providers only once `load` is over. */
  #watch(loader: LazyModuleLoader, instanceLoader: InstanceLoader): void {
    const build = instanceLoader.createInstancesOfDependencies.bind(instanceLoader);
    instanceLoader.createInstancesOfDependencies = async (modules) => {
      await build(modules);
      for (const module of modules.values()) {
        this.#built.add(module);
        this.#byRef.set(moduleRefOf(module), module);
      }
    };
    const load = loader.load.bind(loader);
    loader.load = async (...args) => {
      const moduleRef = await load(...args);
      const module = this.#byRef.get(moduleRef);
      if (!module) return moduleRef;
      if (!this.#additions.has(module)) this.#additions.set(module, this.#add(module));
      await this.#additions.get(module);
      return moduleRef;
    };
  }

  async #add(root: NestModule): Promise<void> {
    const tree = new Set([root]);
    for (const { imports } of tree) for (const module of imports) tree.add(module);
    const built = [...tree].filter((module) => this.#built.has(module));
    for (const module of built) this.#modules.add(module);
    await this.onLoaded?.(built);
  }
}

export function moduleRefOf(module: NestModule): ModuleRef {
  return module.getProviderByKey<ModuleRef>(ModuleRef).instance;
}
