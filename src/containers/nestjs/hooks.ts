import { Inject, Injectable, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AppLifecycle } from './lifecycle';
import { missingFromNest, requireFields } from './private-parts';

/**
 * This module's hooks run last in each phase of the start, and first in each phase of the close. So
 * flows begin after every `onModuleInit`, and have drained before any `onModuleDestroy`.
 */
@Module({})
export class PulseBusHooksModule {
  constructor(
    @Inject(AppLifecycle) private readonly lifecycle: AppLifecycle,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    const own = [...modules.values()].filter(({ metatype }) => metatype === PulseBusHooksModule);
    if (own.length === 0) throw missingFromNest('Module.metatype');
    for (const module of own) {
      requireFields(module, 'Module', ['distance']);
      // Nest orders hooks by a module's distance from the root, which is never below 0.
      module.distance = -1;
    }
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
    return this.lifecycle.drainAgain();
  }

  /** HTTP has closed by now, so this drain covers what the last requests sent. */
  onApplicationShutdown(): Promise<void> {
    return this.lifecycle.drain();
  }
}

/** A provider of the global module, whose hooks come after those of the app's own modules. */
@Injectable()
export class LastHooks {
  constructor(@Inject(AppLifecycle) private readonly lifecycle: AppLifecycle) {}

  /** Nest closes HTTP next, and would wait for ever for an event stream. */
  beforeApplicationShutdown(): void {
    this.lifecycle.endEventStreams();
  }

  onApplicationShutdown(): Promise<void> {
    return this.lifecycle.stop();
  }
}
