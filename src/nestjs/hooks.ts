import { Inject, Injectable, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Lifecycle } from './lifecycle';

/**
 * The module whose hooks run last in each phase of the start, and first in each phase of the close:
 * flows run only between the `onModuleInit` and the `onModuleDestroy` of what they depend on.
 */
@Module({})
export class PulseBusHooksModule {
  constructor(
    @Inject(Lifecycle) private readonly lifecycle: Lifecycle,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    // Nest orders hooks by a module's distance from the root, which is never below 0.
    for (const module of modules.values())
      if (module.metatype === PulseBusHooksModule) module.distance = -1;
  }

  onModuleInit(): Promise<void> {
    return this.lifecycle.startBus();
  }

  onApplicationBootstrap(): Promise<void> {
    return this.lifecycle.startServices();
  }

  async onModuleDestroy(): Promise<void> {
    this.lifecycle.isAppClosing = true;
    await this.lifecycle.stopSources();
    await this.lifecycle.drain();
  }

  beforeApplicationShutdown(): Promise<void> {
    return this.lifecycle.drainUnlessStuck();
  }

  /** HTTP has closed by now, so a bus that requests kept busy can empty. */
  onApplicationShutdown(): Promise<void> {
    return this.lifecycle.drain();
  }
}

/** A provider of the global module, whose hook comes after those of the app's own modules. */
@Injectable()
export class LastHook {
  constructor(@Inject(Lifecycle) private readonly lifecycle: Lifecycle) {}

  onApplicationShutdown(): Promise<void> {
    return this.lifecycle.stop();
  }
}
