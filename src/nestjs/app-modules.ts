import type { LazyModuleLoader, ModulesContainer } from '@nestjs/core';

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

interface InstanceLoader {
  createInstancesOfDependencies(modules: Map<string, NestModule>): Promise<void>;
}

/** The modules of an app: those that it begins with, and each lazy one once it has been built. */
export class AppModules {
  /** Called when lazy modules have been built. Their `load` waits for it, and fails with it. */
  onLoaded: (() => Promise<void>) | undefined;
  readonly #modules: Set<NestModule>;

  constructor(container: ModulesContainer, lazyLoader: LazyModuleLoader) {
    this.#modules = new Set(container.values());
    // Nest has no hook for a lazy load. Wrapping `load` would not do: it does not say which modules
    // it built, and the container also holds those that another load is still building.
    const { instanceLoader } = lazyLoader as unknown as { instanceLoader?: InstanceLoader };
    // A test may have put a mock in the loader's place.
    if (!instanceLoader) return;
    const build = instanceLoader.createInstancesOfDependencies.bind(instanceLoader);
    instanceLoader.createInstancesOfDependencies = async (modules) => {
      await build(modules);
      await this.#add([...modules.values()].filter((module) => !this.#modules.has(module)));
    };
  }

  get all(): NestModule[] {
    return [...this.#modules];
  }

  async #add(modules: readonly NestModule[]): Promise<void> {
    for (const module of modules) this.#modules.add(module);
    try {
      await this.onLoaded?.();
    } catch (error) {
      // Otherwise each later load would fail for the same flow.
      for (const module of modules) this.#modules.delete(module);
      throw error;
    }
  }
}
